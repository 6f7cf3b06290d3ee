"""The numbers in a row of a MATLAB matrix, where each may be simple arithmetic such as 50/3 or 12/sqrt(3)."""

import math
import re
from collections.abc import Mapping

import numpy as np

from pydcots.formats.matpower.source import STRING

_TOKEN = re.compile(
    rf"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?|[A-Za-z][\w.]*|{STRING}\d+{STRING}|\.[*/^]|\S)",
    re.ASCII,
)
_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi, "true": 1.0, "false": 0.0}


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
