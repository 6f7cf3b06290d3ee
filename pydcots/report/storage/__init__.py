"""A result as JSON, and its file."""
