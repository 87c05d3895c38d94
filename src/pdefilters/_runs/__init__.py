"""Recipes, and runs from file to file in bounded memory."""
