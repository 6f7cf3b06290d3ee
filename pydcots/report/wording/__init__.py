"""A result in sentences."""
