"""Many operating points, which one topology must serve."""
