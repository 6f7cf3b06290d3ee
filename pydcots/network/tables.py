"""A grid's buses, generators and branches as DataFrames, in the user's units. Each row of the file has one."""

from typing import Any

import numpy as np
import pandas as pd

from pydcots.network.case_data import Branch, Bus, BusType, CaseData, Gen, in_service
from pydcots.network.cost_rows import read_costs


def bus_table(case: CaseData) -> pd.DataFrame:
    bus = case.bus
    columns = {
        "is_reference": bus[:, Bus.TYPE] == BusType.REFERENCE,
        "area": bus[:, Bus.AREA],
        "base_kv": bus[:, Bus.BASE_KV],
        "load_mw": bus[:, Bus.PD],
        "load_mvar": bus[:, Bus.QD],
        "shunt_mw": bus[:, Bus.GS],
        "shunt_mvar": bus[:, Bus.BS],
        "vmin_pu": bus[:, Bus.VMIN],
        "vmax_pu": bus[:, Bus.VMAX],
    }
    return _table(case, "bus", pd.Index(bus[:, Bus.NUMBER].astype(np.int64), name="bus"), columns)


def generator_table(case: CaseData) -> pd.DataFrame:
    gen, live = case.gen, in_service(case, "gen")
    costs = read_costs(case.gencost[: len(gen)][live], 1.0)
    known = np.array([costs.quadratic, costs.linear, costs.constant])
    known[:, list(costs.curves)] = np.nan
    terms = np.full((3, len(gen)), np.nan)
    terms[:, live] = known
    columns = {
        "bus": gen[:, Gen.BUS].astype(np.int64),
        "pmin_mw": gen[:, Gen.PMIN],
        "pmax_mw": gen[:, Gen.PMAX],
        "qmin_mvar": gen[:, Gen.QMIN],
        "qmax_mvar": gen[:, Gen.QMAX],
        **dict(zip(("c2", "c1", "c0"), terms, strict=True)),
    }
    return _table(case, "gen", pd.RangeIndex(1, len(gen) + 1, name="generator"), columns)


def branch_table(case: CaseData) -> pd.DataFrame:
    branch, shunts = case.branch, case.branch_shunts
    ratings = branch[:, [Branch.RATE_A, Branch.RATE_B, Branch.RATE_C]].T
    columns = {
        "from_bus": branch[:, Branch.FROM].astype(np.int64),
        "to_bus": branch[:, Branch.TO].astype(np.int64),
        "r_pu": branch[:, Branch.R],
        "x_pu": branch[:, Branch.X],
        "charging_pu": branch[:, Branch.B] if shunts is None else shunts[:, 1::2].sum(axis=1),
        "tap": np.where(branch[:, Branch.TAP] > 0, branch[:, Branch.TAP], 1.0),
        "shift_deg": branch[:, Branch.SHIFT],
        **dict(
            zip(("rating_mva", "rating_b_mva", "rating_c_mva"), np.where(ratings > 0, ratings, np.nan), strict=True)
        ),
    }
    return _table(case, "branch", pd.RangeIndex(1, len(branch) + 1, name="line"), columns)


def _table(case: CaseData, name: str, index: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    """Its `attrs` hold the base of the per-unit columns."""
    labels = list(case.labels.get(name, [""] * len(index)))
    table = pd.DataFrame({"label": labels, "in_service": in_service(case, name), **columns}, index=index, copy=True)
    table.attrs["base_mva"] = case.base_mva
    return table
