"""MATPOWER's cases, read and written."""
