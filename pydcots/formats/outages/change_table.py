"""MATPOWER's change tables, such as its contab files. They are read as data, and never run."""

import math
import re
from collections.abc import Iterator

from pydcots.formats.matpower.matrices import read_matrix
from pydcots.formats.matpower.source import Source
from pydcots.formats.outages.entries import Entry, outage_name
from pydcots.formats.tables.sheet import LISTS, Sheet
from pydcots.network import Network
from pydcots.network.case_data import Branch, Gen
from pydcots.network.problems import Problems, show, some_of
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError

_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
_STATUS = {"generator": Gen.STATUS + 1, "branch": Branch.STATUS + 1}  # MATLAB counts columns from 1.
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
    return bool(re.search(r"^[ \t]*(function\s.*=|define_constants|[A-Za-z][\w.]*\s*=\s*\[)", text, re.M))


def is_change_sheet(sheet: Sheet) -> bool:
    return any(key.removeprefix("ct ") in ("col", "chgtype", "newval") for key in sheet.keys) and any(
        key.removeprefix("ct ") == "table" for key in sheet.keys
    )


def read_change_table(network: Network, text: str, origin: str) -> Iterator[Entry]:
    """The entries of a change table in a MATLAB file. Raises InputError with all its faults."""
    problems = Problems(origin)
    table = _only_matrix(text, problems)
    LISTS.require(origin, *table.shape)
    for line, (label, _, *change) in zip(problems.row_lines["table"], table.tolist(), strict=True):
        if not math.isfinite(label):
            problems.add(f"{show(label)} is no label of a contingency.", line, kind="label")
        try:
            yield _entry(network, f"contingency {show(label)}", *change)
        except InputError as error:
            problems.add(str(error), line, kind="entry")
    if problems:
        raise problems.error()


def read_change_sheet(network: Network, sheet: Sheet, notes: list[str]) -> Iterator[Entry]:
    """The entries of a change table that was saved as CSV, with MATPOWER's names for its columns."""
    found = {key: sheet.column(key, f"ct {key}") for key in _COLUMNS if key != "prob"}
    if missing := [key for key, column in found.items() if column is None]:
        raise InputError(f"{sheet.origin} looks like a MATPOWER change table, but has no column {some_of(missing)}.")
    label, *columns = (column for column in found.values() if column is not None)
    notes += sheet.unread({label, *columns})
    for row, cells in enumerate(sheet.rows):
        if not cells[label]:
            raise sheet.error(row, label, "the label is missing.")
        change = [_value(sheet, row, column) for column in columns]
        try:
            yield _entry(network, outage_name(re.sub(r"^([0-9]+)\.0$", r"\1", cells[label])), *change)
        except InputError as error:
            raise sheet.error(row, columns[1], str(error)) from None


def _value(sheet: Sheet, row: int, column: int) -> float:
    cell = sheet.rows[row][column]
    try:
        return _CONSTANTS[cell.upper()] if cell.upper() in _CONSTANTS else float(cell.replace(",", "."))
    except ValueError:
        raise sheet.error(row, column, f"{cell!r:.60} is no number, and none of MATPOWER's constants.") from None


def _entry(network: Network, name: str, table: float, row: float, column: float, change: float, value: float) -> Entry:
    if table not in range(1, len(_TABLES) + 1):
        raise InputError(f"{name} changes table {show(table)}, which MATPOWER does not have.")
    kind = _TABLES[int(table) - 1]
    if kind not in _STATUS:
        return Entry(name, unmodelled=kind)
    if column != _STATUS[kind] or (change, value) not in _TO_ZERO:
        return Entry(name, unmodelled=f"other {kind}")
    is_line = kind == "branch"
    last = len(network.source.branch if is_line else network.source.gen)
    if not 1 <= row <= last or row % 1:
        noun, plural = ("line", "branches") if is_line else ("generator", "generators")
        raise InputError(
            f"{name} takes {noun} {show(row)}, but the grid's {plural} are numbered 1 to {last}. "
            "Is the table for another grid?"
        )
    return Entry(name, lines=[int(row)]) if is_line else Entry(name, generators=[int(row)])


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
