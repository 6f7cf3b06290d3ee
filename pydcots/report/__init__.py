"""What comes out of a Result: text, JSON, tables, plots and the HTML page."""
