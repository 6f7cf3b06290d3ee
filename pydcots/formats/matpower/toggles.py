"""MATPOWER's extensions, which a case turns on and off with `toggle_dcline` and its like."""

import numpy as np

from pydcots.formats.fields import Fields
from pydcots.network.case_data import DcLine

STATUS = "userfcn.status."
_FIELDS = {"reserves": "reserves", "iflims": "if", "softlims": "softlims"}


def apply_toggles(fields: Fields) -> None:
    """Leave out what is toggled off, and the callbacks of DC lines. Other callbacks stay, to be refused."""
    values = fields.values
    states = {key.removeprefix(STATUS): values.pop(key) for key in list(values) if key.startswith(STATUS)}
    is_on = {name: not isinstance(state, np.ndarray) or bool(state.any()) for name, state in states.items()}
    for name, field in _FIELDS.items():
        if is_on.get(name) is False and _drop(fields, field):
            fields.notes.append(f"The field {field} is left out, as toggle_{name} is off.")
    # Each stage has one callback for DC lines. One with several is an array of structs, which has no members here.
    callbacks = [key for key, value in values.items() if key.startswith("userfcn.") and len(value)]
    is_only_dc = [name for name in is_on if is_on[name]] == ["dcline"] and all(key.count(".") > 1 for key in callbacks)
    if is_only_dc or not callbacks:
        _drop(fields, "userfcn.")

    table = values.get("dcline")
    if not isinstance(table, np.ndarray) or table.shape[1] < len(DcLine) or not (table[:, DcLine.STATUS] > 0).any():
        return
    if "dcline" not in is_on:
        fields.notes.append("The DC lines are in service. MATPOWER leaves them out until toggle_dcline is on.")
    elif not is_on["dcline"]:
        table[:, DcLine.STATUS] = 0
        fields.notes.append("The DC lines are out of service, as toggle_dcline is off.")


def _drop(fields: Fields, root: str) -> bool:
    keys = [key for key in fields.values if key == root or key.startswith(f"{root.rstrip('.')}.")]
    for key in keys:
        del fields.values[key]
    return bool(keys)
