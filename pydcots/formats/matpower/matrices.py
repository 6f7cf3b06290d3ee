"""The rows between MATLAB's brackets or braces, where each number may be simple arithmetic such as 12/sqrt(3)."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pydcots.formats.fields import COST_TABLES, WIDTHS, check_size
from pydcots.formats.matpower.source import CONTINUED, STRING, Source
from pydcots.network.case_data import Cells
from pydcots.network.problems import Problems
from pydcots.runtime.arrays import Array

_PLAIN = str.maketrans("", "", "0123456789+-.eE \t\n\v,;")
_ONE_STRING = re.compile(rf"{STRING}\d+{STRING}\s*")
_EMPTY_CELL = re.compile(r",\s*,")
_TOKEN = re.compile(
    rf"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z][\w.]*|{STRING}\d+{STRING}|\.[*/^]|\S)",
    re.ASCII,
)
_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi, "true": 1.0, "false": 0.0}


def read_matrix(
    name: str, body: str, line: int, source: Source, variables: Mapping[str, float], problems: Problems
) -> Array:
    """A row that cannot be read is reported, and is NaN from its second value on."""
    label, values = problems.prefix + name, array("d")
    widths: list[int] = []
    lines: list[int] = []
    is_plain = _is_plain(body)
    for number, row in _rows(body, line):
        try:
            numbers = _numbers(row, variables, is_plain or _is_plain(row))
        except NotConstantError as error:
            word = source.restore(str(error))
            fault = "has an empty value" if word.count(",") == len(word) or ",," in word else f"has `{word}`"
            problems.add(f"row {len(lines) + 1} of {label} {fault}, which is not a number.", number, kind=name)
            problems.unreadable_rows.add((name, len(lines)))
            first = re.match(r"\s*([0-9]+)[\s,]", row)
            numbers = [float(first[1]) if first else math.nan]
        values.extend(numbers)
        widths.append(len(numbers))
        lines.append(number)
        check_size(name, len(lines), problems)
    problems.row_lines[name] = lines
    if len(set(widths)) <= 1 and not any((name, row) in problems.unreadable_rows for row in range(len(lines))):
        return np.array(values).reshape(len(lines), widths[0] if widths else 0)
    return _from_ragged_rows(name, np.array(values), widths, problems)


def read_cells(body: str, line: int, source: Source, variables: Mapping[str, float]) -> Cells:
    def cell(value: float | str) -> float | str:
        return source.strings[int(value.strip(STRING))] if isinstance(value, str) else value

    def split(row: str) -> Sequence[float | str]:
        return row.split() if _ONE_STRING.fullmatch(row) else read_row(row, variables)

    return tuple(tuple(map(cell, split(row))) for _, row in _rows(body, line))


def _rows(body: str, line: int) -> Iterator[tuple[int, str]]:
    for text in body.split("\n"):
        for row in text.split(";"):
            if content := row.lstrip():
                yield line + row.count(CONTINUED, 0, len(row) - len(content)), content
            line += row.count(CONTINUED)
        line += 1


def _is_plain(text: str) -> bool:
    """Whether `float` reads its words as MATLAB does. It would also take 1_000 and other scripts' digits."""
    return not text.translate(_PLAIN) and not ("," in text and _EMPTY_CELL.search(text))


def _numbers(row: str, variables: Mapping[str, float], is_plain: bool) -> list[float]:
    if is_plain and row[0] != ",":
        try:
            return list(map(float, row.replace(",", " ").split()))
        except ValueError:
            pass  # arithmetic, or a mistake
    values = read_row(row, variables)
    if text := next((value for value in values if isinstance(value, str)), None):
        raise NotConstantError(text)
    return list(map(float, values))


def _from_ragged_rows(name: str, values: Array, widths: list[int], problems: Problems) -> Array:
    """A cost row says itself how long it is. In any other table, a missing value would shift the rest."""
    readable = [width for row, width in enumerate(widths) if (name, row) not in problems.unreadable_rows]
    counts = Counter(readable or [WIDTHS.get(name, (1,))[0]])
    width = max(counts) if name in COST_TABLES else max(counts, key=lambda width: (counts[width], width))
    check_size(name, len(widths) * width // 100, problems)  # one very long row must not blow up the padding
    table, start = np.full((len(widths), width), np.nan), 0
    for row, count in enumerate(widths):
        if count != width and name not in COST_TABLES and (name, row) not in problems.unreadable_rows:
            message = f"row {row + 1} of {problems.prefix}{name} has {count} values, where the others have {width}."
            problems.add(message, problems.line(name, row), kind=name)
            problems.unreadable_rows.add((name, row))
        kept = min(count, width)
        table[row, :kept] = values[start : start + kept]
        start += count
    return table


class NotConstantError(ValueError):
    """The text is no constant. The argument is the word at fault."""


def read_row(row: str, variables: Mapping[str, float], *, in_brackets: bool = True) -> list[float | str]:
    """The values of a row. A string stays as it stands in the code."""
    parser = _Parser(" ".join(row.split()), variables)
    try:
        with np.errstate(all="ignore"):  # 1/0 is Inf, as in MATLAB
            return parser.row(in_brackets)
    except RecursionError:
        raise parser.fault() from None


class _Parser:
    def __init__(self, text: str, variables: Mapping[str, float]) -> None:
        self.text, self.variables, self.position = text, variables, 0
        found = list(_TOKEN.finditer(text))
        self.tokens = [*(token[2] for token in found), "", ""]
        self.spaced = [*(bool(token[1]) for token in found), True, True]
        self.starts = [*(token.start(2) for token in found), len(text) - 1, len(text) - 1]

    def row(self, in_brackets: bool) -> list[float | str]:
        values: list[float | str] = []
        while token := self.tokens[self.position]:
            values.append(self.take() if token[0] == STRING else float(self.sum(in_brackets)))
            if not self.accept(",") and not self.spaced[self.position]:
                raise self.fault()
        return values

    def sum(self, in_brackets: bool) -> np.float64:
        value = self.product()
        while self.tokens[self.position] in ("+", "-"):
            if in_brackets and self.spaced[self.position] and not self.spaced[self.position + 1]:
                break  # [1 -2] has two values, and [1 - 2] has one
            value = value + self.product() if self.take() == "+" else value - self.product()
        return value

    def product(self) -> np.float64:
        value = self.signed()
        while operator := self.accept("*", "/", ".*", "./"):
            value = value * self.signed() if "*" in operator else value / self.signed()
        return value

    def signed(self) -> np.float64:
        sign, value = self.sign(), self.atom()
        while self.accept("^", ".^"):
            value = value ** (self.sign() * self.atom())
        return sign * value

    def sign(self) -> int:
        sign = 1
        while operator := self.accept("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign

    def atom(self) -> np.float64:
        token = self.tokens[self.position]
        if token == "(" or (token == "sqrt" and self.tokens[self.position + 1] == "("):
            self.position += 1 if token == "(" else 2
            value = self.sum(in_brackets=False)
            if not self.accept(")"):
                raise self.fault()
            return value if token == "(" else np.sqrt(value)
        if re.match(r"\.?[0-9]", token):
            return np.float64(self.take().lower().replace("d", "e"))
        known = self.variables.get(token, _CONSTANTS.get(token.lower()))
        if known is None:
            raise self.fault()
        self.position += 1
        return np.float64(known)

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, *choices: str) -> str:
        return self.take() if self.tokens[self.position] in choices else ""

    def fault(self) -> NotConstantError:
        at = max(self.starts[self.position], 0)
        return NotConstantError(self.text[:at].rpartition(" ")[2] + self.text[at:].partition(" ")[0])
