"""The HTML page, and the card that a notebook shows."""
