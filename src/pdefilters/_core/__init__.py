"""Arguments to plan to result, on NumPy or dask. Knows no filter."""
