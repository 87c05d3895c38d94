"""Filtering the planes along a joint axis together."""
