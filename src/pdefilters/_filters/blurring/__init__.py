"""The operators that the two deblurring filters share."""
