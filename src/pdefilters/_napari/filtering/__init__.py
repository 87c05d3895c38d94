"""The filter dock."""
