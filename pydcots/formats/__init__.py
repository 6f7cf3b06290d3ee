"""Grids in and out."""

from pydcots.formats.loading import CaseLike, check_case, load_case, load_for_power_flow, load_without_costs
from pydcots.formats.pglib import list_cases

__all__ = ["CaseLike", "check_case", "list_cases", "load_case", "load_for_power_flow", "load_without_costs"]
