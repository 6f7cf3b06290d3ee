"""Tables as people and spreadsheet programs save them."""
