"""The security-constrained OPF: the cheapest dispatch of a topology that keeps a level after every outage."""
