"""Profiles: a row for each period."""
