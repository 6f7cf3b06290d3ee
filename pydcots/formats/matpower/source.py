"""MATLAB source cut into statements, with comments and strings set aside. Nothing is run."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pydcots.network.problems import Problems

CONTINUED = "\v"
"""Stands for a line break after `...`. It is white space, and still counts as a line."""
STRING = "\0"
"""A string stands in the code as its number between two of these."""

# A quote straight after a value transposes it.
_NOT_CODE = re.compile(r"""[%#]|\.\.\.|(?<![\w.)\]}'"])'(?:[^']|'')*+'?|"(?:[^"]|"")*+"?""")
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_CLOSING = {"[": "]", "(": ")", "{": "}"}


class Statement(NamedTuple):
    line: int
    code: str
    is_cut_short: bool = False


class Source:
    def __init__(self, text: str, problems: Problems) -> None:
        self.strings: list[str] = []
        self.column_names: dict[int, tuple[str, ...]] = {}
        """PowerModels' `%column_names%` comments, by the line of the code that follows them."""
        self._problems = problems
        text = text.replace("\r\n", "\n").replace("\r", "\n").replace(CONTINUED, " ").replace(STRING, "\ufffd")
        self._code = "".join(self._code_lines(text.split("\n")))

    def statements(self) -> Iterator[Statement]:
        code, start, position, line = self._code, 0, 0, 1
        expected: list[str] = []
        while found := (_BRACKET if expected else _BRACKET_OR_END).search(code, position):
            mark, position = found[0], found.end()
            if mark in _CLOSING:
                expected.append(_CLOSING[mark])
            elif expected:
                if mark != expected.pop():
                    break
            elif mark in ";,\n":
                text = code[start : found.start()]
                if text and not text.isspace():
                    yield _statement(line, text)
                line += count_lines(text) + (mark == "\n")
                start = position
        if code[start:].strip():
            yield _statement(line, code[start:])._replace(is_cut_short=True)

    def restore(self, code: str) -> str:
        """A short piece of code as it was written, for a message."""
        text = re.sub(rf"{STRING}(\d+){STRING}", lambda found: f"'{self.strings[int(found[1])]}'", code[:400])
        text = " ".join(text.split())
        return "".join(c if c.isprintable() else "?" for c in text[:70]) + "..." * (len(text) > 70)

    def _code_lines(self, lines: list[str]) -> Iterator[str]:
        open_blocks: list[int] = []
        names: tuple[str, ...] = ()
        continued = False
        for number, line in enumerate(lines, 1):
            if open_blocks or "%" in line or "'" in line or "..." in line or '"' in line or "#" in line:
                bare = line.strip()
                if bare in ("%{", "#{"):
                    open_blocks.append(number)
                if open_blocks or bare[0] in "%#":
                    if open_blocks and bare in ("%}", "#}"):
                        open_blocks.pop()
                    elif not open_blocks and bare.startswith("%column_names%"):
                        names = tuple(bare.removeprefix("%column_names%").split())
                    yield CONTINUED if continued else "\n"
                    continue
                line, continued = self._without_text(line, number)
            else:
                continued = False
            if names and line.strip():
                self.column_names[number], names = names, ()
            yield line + (CONTINUED if continued else "\n")
        yield "\n"
        if open_blocks:
            self._problems.add(
                "the comment block %{ is never closed, so it hides the rest of the file.", open_blocks[0]
            )

    def _without_text(self, line: str, number: int) -> tuple[str, bool]:
        pieces, position = [], 0
        for found in _NOT_CODE.finditer(line):
            token, quote = found[0], found[0][0]
            pieces.append(line[position : found.start()])
            if quote not in "'\"":
                return "".join(pieces), token == "..."
            if token.count(quote) % 2:
                self._problems.add("a string is not closed. A quote inside one is written twice.", number, kind="quote")
            pieces.append(f"{STRING}{len(self.strings)}{STRING}")
            self.strings.append(token[1:-1].replace(quote * 2, quote))
            position = found.end()
        return "".join(pieces) + line[position:], False


def count_lines(code: str) -> int:
    return code.count("\n") + code.count(CONTINUED)


def _statement(line: int, text: str) -> Statement:
    code = text.lstrip()
    return Statement(line + count_lines(text[: len(text) - len(code)]), code.rstrip())
