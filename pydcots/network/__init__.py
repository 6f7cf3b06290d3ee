"""The grid as the solvers see it."""

from pydcots.network.case_data import CaseData
from pydcots.network.model import Network

__all__ = ["CaseData", "Network"]
