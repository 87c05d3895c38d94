"""Arrays that stay on disk."""
