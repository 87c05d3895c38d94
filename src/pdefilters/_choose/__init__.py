"""Choosing a filter and its parameters without a clean image."""
