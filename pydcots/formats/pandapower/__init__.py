"""pandapower's nets."""
