"""Showing what a recipe does to the user's own data, with no clean image."""
