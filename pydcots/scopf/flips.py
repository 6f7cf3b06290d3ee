"""The old home of `ConnectedSolver`."""

from pydcots.scopf.solver import ConnectedSolver

__all__ = ["ConnectedSolver"]
