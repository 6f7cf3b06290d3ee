"""MATPOWER's change tables, such as its contab files. They are read as data, and never run."""

import math
import re
from collections.abc import Iterator

from pydcots.formats.matpower.matrices import read_matrix
from pydcots.formats.matpower.source import Source
from pydcots.network.problems import Problems, show
from pydcots.runtime.arrays import Array

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_BRANCHES, _STATUS = 3, 11
_TO_ZERO = {(1, 0), (2, 0), (3, -1)}  # Replace by 0, scale by 0, or add -1.
_TABLES = ("bus", "generator", "branch", "area", "area", "area", "load", "load", "cost", "cost")
_NUMBERED_FROM_ONE = (
    "CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH CT_TLOAD CT_TAREALOAD CT_TGENCOST CT_TAREAGENCOST",
    "CT_REP CT_REL CT_ADD",
    "CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P",
    "PQ PV REF NONE",
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "MODEL STARTUP SHUTDOWN NCOST COST",
)
_CONSTANTS = {name: float(i) for names in _NUMBERED_FROM_ONE for i, name in enumerate(names.split(), 1)}
_CONSTANTS |= {"CT_MODCOST_F": -1.0, "CT_MODCOST_X": -2.0}
_HARMLESS = re.compile(r"function\b.*|define_constants(\(\))?|end|endfunction|return|\[[\w\s,~]*\]\s*=\s*idx_\w+", re.S)
_MATRIX = re.compile(r"([A-Za-z][\w.]*)\s*=\s*\[(.*)\]", re.S)


def is_change_table(text: str) -> bool:
    return bool(re.search(r"^\s*(function\s.*=|define_constants|[A-Za-z][\w.]*\s*=\s*\[)", text, re.M))


def read_change_table(text: str, origin: str, last_row: int) -> Iterator[tuple[str, int | str]]:
    """Each entry's outage, with the branch row that it takes, or else the kind of change that it is."""
    problems = Problems(origin)
    table = _only_matrix(text, problems)
    for line, (label, _, kind, row, column, change, value) in zip(
        problems.row_lines["table"], table.tolist(), strict=True
    ):
        name = f"contingency {show(label)}"
        if not math.isfinite(label) or kind not in range(1, len(_TABLES) + 1):
            problems.add(f"{name} changes table {show(kind)}, which MATPOWER does not have.", line, kind="table")
        elif kind != _BRANCHES:
            yield name, _TABLES[int(kind) - 1]
        elif column != _STATUS or (change, value) not in _TO_ZERO:
            yield name, "other branch"
        elif not 1 <= row <= last_row or row % 1:
            complaint = f"{name} takes line {show(row)}, but the grid's branches are numbered 1 to {last_row}."
            problems.add(f"{complaint} Is the table for another grid?", line, kind="row")
        else:
            yield name, int(row)
    if problems:
        raise problems.error()


def _only_matrix(text: str, problems: Problems) -> Array:
    source, table = Source(text, problems), None
    for line, code, is_cut_short in source.statements():
        if is_cut_short:
            problems.stop("the file ends inside this statement. Is a bracket missing, or the file cut short?", line)
        if _HARMLESS.fullmatch(code):
            continue
        if table is not None or not (found := _MATRIX.fullmatch(code)):
            problems.stop(
                f"`{source.restore(code)}` is no part of a plain change table, and pydcots runs no MATLAB code. "
                "Write the table as one matrix, as MATPOWER's savechgtab does.",
                line,
            )
        table = read_matrix("table", found[2], line, source, _CONSTANTS, problems)
    if problems:
        raise problems.error()
    if table is None or table.shape[1] != len(_COLUMNS):
        problems.stop(f"it has no change table, which is a matrix with the columns {', '.join(_COLUMNS)}.")
    return table
