"""The compiled AC power flow, made for thousands of outages at one dispatch."""
