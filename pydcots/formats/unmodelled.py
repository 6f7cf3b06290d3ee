"""Fields that would change the problem, and that no model here has. They are refused by name."""

import numpy as np

from pydcots.network.case_data import Bus, BusType, CaseData, Value
from pydcots.network.problems import Problems

UNMODELLED = {
    "storage": "storage",
    "switch": "switches",
    "A": "user-defined constraints",
    "N": "user-defined costs",
    "user_constraints": "user-defined constraints",
    "userfcn": "callback functions",
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    **dict.fromkeys(["bus_dc", "branch_dc", "source_dc", "busdc", "branchdc", "dcbus", "dcbranch"], "a DC grid"),
    **dict.fromkeys(["convdc", "dcconv", "vsc"], "AC/DC converters"),
    **dict.fromkeys(["svc", "ssc", "tcsc"], "FACTS devices"),
    **dict.fromkeys(["bus3p", "gen3p", "line3p", "load3p", "xfmr3p", "shunt3p", "buslink"], "three-phase equipment"),
    **dict.fromkeys(["branch_r_asym", "branch_x_asym"], "asymmetric series impedances"),
}
# In PowerModels' tables: the width up to the status, which comes last, and the columns that hold buses.
_SWITCHABLE = {"storage": (17, [0]), "switch": (7, [0, 1])}


def check_unmodelled(case: CaseData, problems: Problems) -> None:
    for name, value in case.other_fields.items():
        root = name.split(".")[0]
        what = UNMODELLED.get(root)
        if "c_rating_a" in case.column_names.get(name, ()):
            what = "current limits (c_rating_a)"
        if what and root not in problems.unreadable_fields and len(value) and not _is_out_of_service(case, name, value):
            problems.unreadable_fields.add(root)
            problems.add_field(
                name, f"holds {what}, which pydcots does not model. Remove it to solve the grid without."
            )


def _is_out_of_service(case: CaseData, name: str, value: Value) -> bool:
    if name not in _SWITCHABLE or not isinstance(value, np.ndarray) or value.shape[1] != _SWITCHABLE[name][0]:
        return False
    isolated = case.bus[case.bus[:, Bus.TYPE] == BusType.ISOLATED, Bus.NUMBER]
    return bool(((value[:, -1] == 0) | np.isin(value[:, _SWITCHABLE[name][1]], isolated).any(axis=1)).all())
