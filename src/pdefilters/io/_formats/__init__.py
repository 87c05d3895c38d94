"""A module or a folder for each format, and the table that chooses among them."""
