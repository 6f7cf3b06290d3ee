"""What a topology must serve: one operating point, with or without regard for outages."""
