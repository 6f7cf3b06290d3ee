"""Lists of outages."""
