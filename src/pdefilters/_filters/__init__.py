"""One module or package per method, and the numerics they share."""
