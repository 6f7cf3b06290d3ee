"""A switched grid as the text of a MATPOWER case."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pydcots.formats.matpower.written_case import (
    dispatched,
    renumbered,
    switched_case,
    with_branch_shunts_at_buses,
    writing_notes,
)
from pydcots.network import CaseData, Network
from pydcots.network.case_data import Value, in_service
from pydcots.runtime.arrays import Array, Mask

_FULL_GEN_WIDTH = 21  # PYPOWER takes a narrower table for format version 1, and then misreads the branches
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n values",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "dclinecost": "model startup shutdown n values",
}


def matpower_text(
    network: Network,
    closed: Mask,
    vm: Array | None = None,
    va: Array | None = None,
    p: Array | None = None,
    q: Array | None = None,
    *,
    name: str | None = None,
    comments: Sequence[str] = (),
) -> str:
    """The grid with exactly the `closed` branches in service, at the solved point if there is one.

    `vm` and `va` follow `network.buses`, and `p` and `q` follow `network.units`, in per unit and radians.
    `name` is the stem of the file to be written, which MATLAB expects as the function's name.
    """
    case = switched_case(network, closed)
    opened = ", ".join(map(str, network.opened_rows(closed))) or "none"
    comments = [*comments, f"{network.name}, switched by pydcots.", f"Branch rows opened: {opened}."]
    if rows := network.closed_rows(closed):
        comments.append(f"Branch rows closed: {', '.join(map(str, rows))}.")
    numbers = network.buses.number
    for new, split in enumerate(network.splits, start=len(network.unsplit.buses)):
        comments.append(f"Bus {numbers[split.bus]} is split, and its second busbar is bus {numbers[new]}.")
    if vm is None or va is None or p is None or q is None:
        comments.append("Voltages and dispatch are those of the original grid, not a solution of this one.")
    else:
        case = dispatched(case, network, vm, va, p, q)
    if case.branch_shunts is not None:
        case = with_branch_shunts_at_buses(case, network, closed, is_solved=vm is not None)
        comments.append("Gs and Bs include the shunts of closed branches that MATPOWER's b column cannot hold.")
        comments.append("Where such a branch is at its rating, rateA has changed by as much as its flow.")
    case = replace(renumbered(case), name=name or f"{network.name}_switched")
    return case_text(case, [*comments, *writing_notes(network)])


def case_text(case: CaseData, comments: list[str]) -> str:
    lines = [f"function mpc = {_identifier(case.name)}", *(f"% {_one_line(comment)}" for comment in comments)]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(case.base_mva)};"]
    padding = max(_FULL_GEN_WIDTH - case.gen.shape[1], 0)
    case = replace(case, gen=np.pad(case.gen, [(0, 0), (0, padding)]))
    for table, heading in _HEADINGS.items():
        if len(getattr(case, table)) or table == "branch":
            lines += ["", "%\t" + heading.replace(" ", "\t"), *_assignment(table, getattr(case, table))]
    names: dict[str, Value] = {f"{table}_name": tuple(zip(labels)) for table, labels in case.labels.items()}
    for field, value in {**names, **case.other_fields}.items():
        lines.append("")
        if field in case.column_names:
            lines.append("%column_names%\t" + "\t".join(map(_one_line, case.column_names[field])))
        lines += _assignment(".".join(map(_identifier, field.split("."))), value)
    if in_service(case, "dcline").any():
        lines += ["", "mpc = toggle_dcline(mpc, 'on');"]
    return "\n".join(lines) + "\n"


def _assignment(field: str, value: Value) -> Iterator[str]:
    if isinstance(value, str):
        yield f"mpc.{field} = {_cell(value)};"
    elif isinstance(value, np.ndarray) and value.shape == (1, 1):
        yield f"mpc.{field} = {_number(value.item())};"
    else:
        rows, brackets = (value.tolist(), "[]") if isinstance(value, np.ndarray) else (value, "{}")
        yield f"mpc.{field} = {brackets[0]}"
        yield from ("\t" + "\t".join(map(_cell, row)) + ";" for row in rows)
        yield f"{brackets[1]};"


def _cell(value: str | float) -> str:
    return "'" + _one_line(value).replace("'", "''") + "'" if isinstance(value, str) else _number(value)


def _number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    text = repr(float(value) + 0.0).removesuffix(".0")
    return {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}.get(text, text)


def _one_line(text: str) -> str:
    """MATLAB runs the file, so a name must not break out of its string or comment."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]", " ", text)


def _identifier(text: str) -> str:
    name = re.sub(r"\W", "_", text, flags=re.ASCII)
    return (name if name[:1].isalpha() else f"case_{name}")[:63]
