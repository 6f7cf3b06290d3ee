"""The switching methods, from a grid to an AC-checked Result."""
