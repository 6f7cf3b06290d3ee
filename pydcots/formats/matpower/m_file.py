"""The fields of a MATPOWER .m file. Constants are read; code that could change the case is refused."""

import re
from collections.abc import Iterable
from itertools import takewhile

import numpy as np

from pydcots.formats.fields import READ_FIELDS, WIDTHS, Fields
from pydcots.formats.matpower.matrices import NotConstantError, read_cells, read_matrix, read_row
from pydcots.formats.matpower.source import STRING, Source, Statement, count_lines
from pydcots.formats.matpower.structs import STATUS, apply_toggles
from pydcots.network.case_data import Value
from pydcots.network.problems import Problems

WAY_OUT = "pydcots never runs a file. In MATLAB or Octave, savecase('plain.m', loadcase('{}')) writes it as plain data."

_HEADER = re.compile(r"function\s*+(?:\[([\w\s,]*)\]|(\w+))\s*=")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)\s*+=(?!=)\s*+", re.ASCII)
_HARMLESS = re.compile(
    r"(?:clc|clear(?:\s+all)?|close\s+all|format(?:\s+\w+)*|define_constants|(?:disp|fprintf|warning)\s*\([^=]*\)"
    r"|\[[\w\s,~]*\]\s*=\s*idx_\w+(?:\(\))?)"
)
_RUNS_CODE = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval|str2func|run|source|load)\b")
_OPENS_BLOCK = re.compile(r"(?:if|for|parfor|while|switch|try)\b")
_CLOSES_BLOCK = re.compile(r"end(?:if|for|while|switch|function|_try_catch)?")
_NAMES_TABLE = re.compile(rf"\.(?:{'|'.join(WIDTHS)}|baseMVA)\b")


def read_matpower(text: str, name: str, problems: Problems) -> Fields:
    source = Source(text, problems)
    statements = list(source.statements())
    header = _HEADER.match(statements[0].code) if statements else None
    outputs = re.findall(r"\w+", header[1] or header[2] or "") if header else []
    if len(outputs) > 1:  # format version 1 returns each table as a variable of its own
        struct = ""
    else:
        targets = [found[1] for statement in statements if (found := _ASSIGNMENT.match(statement.code))]
        if targets == ["chgtab"]:
            problems.stop("this is a MATPOWER change table (chgtab), not a case: it has no buses.")
        struct = next(iter(outputs), None) or next((t.split(".")[0] for t in targets if _NAMES_TABLE.search(t)), "")
        if not struct:
            problems.stop(
                "this is not a MATPOWER case: it sets no mpc.bus. pydcots reads .m, .mat, .raw, .rawx and .json grids."
            )
    if _has_decimal_commas(statements):
        problems.stop("the numbers seem to have decimal commas, such as 0,5. MATPOWER needs decimal points.")
    problems.prefix = struct and f"{struct}."
    reader = _StatementReader(source, struct, WAY_OUT.format(name), problems)
    reader.read(takewhile(lambda statement: not re.match(r"function\b", statement.code), statements[bool(header) :]))
    if not struct:
        reader.fields.values["version"] = "1"
    apply_toggles(reader.fields)
    return reader.fields


class _StatementReader:
    def __init__(self, source: Source, struct: str, way_out: str, problems: Problems) -> None:
        self.source, self.struct, self.way_out, self.problems = source, struct, way_out, problems
        self.fields = Fields()
        self.variables: dict[str, float] = {}
        self.literals: dict[str, Statement] = {}
        """Other variables' matrices, read once if the case takes them, as in `mpc.bus = bus`."""
        self.depth = 0

    def read(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            code = statement.code
            if statement.is_cut_short:
                self._report_cut(statement)
            elif code == "return" and not self.depth:
                break
            elif _CLOSES_BLOCK.fullmatch(code):
                self.depth = max(self.depth - 1, 0)
            elif _OPENS_BLOCK.match(code) or re.match(r"(?:else|elseif|case|otherwise|catch)\b", code):
                self.depth += bool(_OPENS_BLOCK.match(code))
                self._forget(re.findall(r"\b(\w++)\s*+=(?!=)", code))
                if _RUNS_CODE.search(code) or "return" in code or (_assigns(code) and self._mentions_case(code)):
                    self._refuse(statement)
            elif found := _ASSIGNMENT.match(code):
                self._assign(
                    found[1], Statement(statement.line + count_lines(found[0]), code[found.end() :]), statement
                )
            elif not _HARMLESS.fullmatch(code) or _RUNS_CODE.search(code) or ("clear" in code and self.fields.values):
                self._refuse(statement)

    def _assign(self, target: str, right: Statement, statement: Statement) -> None:
        if target == self.struct:
            if (is_on := self._dc_line_toggle(right.code)) is not None:
                self.fields.values[f"{STATUS}dcline"] = np.array([[float(is_on)]])
            elif self.fields.values or not re.fullmatch(r"struct(?:\(\s*\))?|\[\s*\]", right.code):
                self._refuse(statement)
        elif target.startswith(self.problems.prefix) and (self.struct or target in {*READ_FIELDS, "areas"}):
            self._set_field(target, right, statement)
        elif _RUNS_CODE.search(right.code) or _NAMES_TABLE.search(target):
            self._refuse(statement)
        else:
            number = self._number(right.code)
            self._forget([target])
            if number is not None and not self.depth:
                self.variables[target] = number
            elif not self.depth and right.code.startswith(("[", "{")):
                self.literals[target] = right

    def _dc_line_toggle(self, code: str) -> bool | None:
        found = re.fullmatch(rf"toggle_dcline\(\s*{self.struct}\s*,\s*{STRING}(\d+){STRING}\s*\)", code)
        word = self.source.strings[int(found[1])].lower() if found and not self.depth else None
        return word == "on" if word in ("on", "off") else None

    def _set_field(self, target: str, right: Statement, statement: Statement) -> None:
        name = target.removeprefix(self.problems.prefix)
        if self.depth or (name in self.fields.values and name in READ_FIELDS):
            self._refuse(statement)
            return
        self.problems.field_lines[name] = statement.line
        value = self._value(name, self.literals.pop(right.code, right))
        if value is None:
            self._refuse(statement)
            return
        self.fields.values[name] = value
        if statement.line in self.source.column_names:
            self.fields.column_names[name] = self.source.column_names[statement.line]
        if isinstance(value, np.ndarray) and value.shape == (1, 1):
            self.variables[target] = value.item()

    def _value(self, name: str, right: Statement) -> Value | None:
        if found := re.fullmatch(rf"{STRING}(\d+){STRING}", right.code):
            return self.source.strings[int(found[1])]
        if re.fullmatch(r"zeros\(\s*0\s*,\s*\d+\s*\)", right.code):
            return np.empty((0, 0))
        literal = right.code.removesuffix("'")
        is_transposed, body = literal != right.code, literal[1:-1]
        if literal[:1] + literal[-1:] not in ("[]", "{}") or any(bracket in body for bracket in "[]{}"):
            number = self._number(right.code)
            return None if number is None else np.array([[number]])
        if literal[0] == "{" or (STRING in body and name not in READ_FIELDS):
            try:
                cells = read_cells(body, right.line, self.source, self.variables)
                return tuple(zip(*cells, strict=True)) if is_transposed else cells
            except ValueError:
                return None
        reported = bool(self.problems.unreadable_rows)
        matrix = read_matrix(name, body, right.line, self.source, self.variables, self.problems)
        if is_transposed:
            del self.problems.row_lines[name]
            if self.problems.unreadable_rows and not reported:
                self.problems.unreadable_fields.add(name)
        return matrix.T if is_transposed else matrix

    def _number(self, code: str) -> float | None:
        if code.startswith(("[", "{")):
            return None
        try:
            values = read_row(code, self.variables, in_brackets=False)
        except NotConstantError:
            return None
        return values[0] if len(values) == 1 and isinstance(values[0], float) else None

    def _forget(self, names: list[str]) -> None:
        for name in names:
            self.variables.pop(name, None)
            self.literals.pop(name, None)

    def _mentions_case(self, code: str) -> bool:
        return not {self.struct, *READ_FIELDS}.isdisjoint(re.findall(r"\w+", code))

    def _refuse(self, statement: Statement) -> None:
        code, text = statement.code, self.source.restore(statement.code)
        found = re.match(rf"{re.escape(self.problems.prefix)}(\w+)", code)
        name = found[1] if found and (self.struct or found[1] in READ_FIELDS) else None
        if name in self.fields.values:
            complaint = f"`{text}` changes {self.problems.prefix}{name} after its definition."
        elif name:
            complaint = f"`{text}` sets {self.problems.prefix}{name} with code, not with plain values."
            self.problems.unreadable_fields.add(name)
        elif re.match(r"[-+.\d\])}]", code):
            self.problems.add(f"`{text}` stands outside any table. Check the brackets.", statement.line, kind="stray")
            return
        else:
            complaint = f"`{text}` is code that could change the case."
            if not self.fields.values and re.match(rf"{re.escape(self.struct)}\s*=", code):
                self.problems.unreadable_fields.update(READ_FIELDS)
        self.problems.add(f"{complaint} {self.way_out}".rstrip(), statement.line, kind="code")
        self.way_out = ""  # once is enough

    def _report_cut(self, statement: Statement) -> None:
        """Whatever is not defined yet may be in the part that is lost."""
        found = _ASSIGNMENT.match(statement.code)
        what = found[1] if found else f"`{self.source.restore(statement.code)}`"
        self.problems.unreadable_fields.update(READ_FIELDS - set(self.fields.values))
        if found and (following := statement.code.find("=", found.end())) >= 0:
            cause = f"before line {statement.line + count_lines(statement.code[:following])}. Check its brackets."
        else:
            cause = f"by line {statement.line + count_lines(statement.code)}, the last: the file is truncated."
        self.problems.add(f"{what} is not closed {cause}", statement.line)


def _assigns(code: str) -> bool:
    return re.search(r"(?<![=~<>!])=(?!=)", re.sub(r"^(?:par)?for\s*+\(?\s*+\w++\s*+=", "", code)) is not None


def _has_decimal_commas(statements: list[Statement]) -> bool:
    """Such a file parses, since commas also separate values, but every column would be shifted."""
    tables = [statement.code for statement in statements if statement.code.endswith("]")]
    if any(re.search(r"\d\.|\.\d", table) for table in tables):
        return False
    return any(re.search(r"\d[ \t]++-?\d++,\d++[ \t]++-?\d", table) for table in tables)
