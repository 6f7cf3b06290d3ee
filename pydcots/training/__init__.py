"""DC parameters, and their training against an AC solution (Model 6)."""
