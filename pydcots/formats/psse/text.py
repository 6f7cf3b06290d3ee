"""The fields on one line of a RAW file. Commas or blanks part them, and a slash starts a comment."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[eE][+-]?0[0-9]{2})?")
# PSS/E writes an apostrophe inside a name as it is, so only what follows tells it from the closing quote. These are
# the ways to tell, in the order in which they are tried.
_AFTER_A_NAME = (
    r"[\s,/]|$",
    r"\s*([,/]|$)|\s+[-+.0-9eE]+([\s,/]|$)|\s+'(?!\s*([,/]|$))",
    r"""\s*,\s*[-+.0-9'",]|\s*,?\s*$""",
)
_TOKENS = [re.compile(rf"""'.{{0,256}}?'(?={after})|"[^"]{{0,256}}"|[^\s,/]+|,|/.*""") for after in _AFTER_A_NAME]
_PLAIN_FIELD = r"""\s*+(?:'[^',]*+'|[^\s,/'"]*+)\s*+"""
_PLAIN_LINE = re.compile(rf"(?:{_PLAIN_FIELD},)*+{_PLAIN_FIELD}")
_OPENS_A_NAME = re.compile(r",\s*'")


class Line(NamedTuple):
    number: int
    fields: list[str]
    """Without their quotes. One that is empty, or beyond the end, takes its default."""
    comment: str

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def value(self, position: int, default: float = 0.0) -> float:
        text = self.text(position)
        return float(text) if is_number(text) else default


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def split_line(number: int, text: str) -> Line:
    if _PLAIN_LINE.fullmatch(text):  # nearly all are, and this is several times faster
        fields, comment = [field.strip().strip("'").strip() for field in text.split(",")], len(text)
    else:
        spans, comment = _spans(text)
        fields = [_unquoted(text[start:end]) for start, end in spans]
    while fields and not fields[-1]:
        fields.pop()
    return Line(number, fields, text[comment:])


def with_fields(text: str, changes: Mapping[int, str]) -> str:
    """The line with new text at these positions. Its other fields, its spacing and its comment stay."""
    spans, comment = _spans(text)
    if (missing := max(changes) + 1 - len(spans)) > 0:
        end = spans[-1][1]
        text = f"{text[:end]}{',' * missing} {text[comment:]}".rstrip()
        spans += [(end + 1 + place, end + 1 + place) for place in range(missing)]
    for position in sorted(changes, reverse=True):
        start, end = spans[position]
        text = text[:start] + changes[position] + text[end:]
    return text


def _spans(text: str) -> tuple[list[tuple[int, int]], int]:
    """Where each field starts and ends, and where the comment starts."""
    spans: list[tuple[int, int]] = []
    after_comma = True
    for token in _tokens(text):
        first = text[token.start()]
        if first == "/":
            return spans, token.start()
        if first != ",":
            spans.append(token.span())
        elif after_comma:
            spans.append((token.start(), token.start()))
        after_comma = first == ","
    return spans, len(text)


def _tokens(text: str) -> Iterator[re.Match[str]]:
    if "'" in text:
        for pattern in _TOKENS:
            tokens = list(pattern.finditer(text))
            if not any(map(_has_stray_quote, tokens)):
                return iter(tokens)
    return _TOKENS[0].finditer(text)


def _has_stray_quote(token: re.Match[str]) -> bool:
    """The signs that a name was closed at the wrong quote."""
    text = token[0]
    if text[0] == "/":  # a comment that touches a quote may be the rest of a name
        return token.string[token.start() - 1] == "'" and "'" in text and not text[1].isspace()
    return _OPENS_A_NAME.search(text[1:-1]) is not None if _is_quoted(text) else "'" in text


def _is_quoted(text: str) -> bool:
    return len(text) > 1 and text[0] in "'\"" and text[-1] == text[0]


def _unquoted(text: str) -> str:
    return text[1:-1].strip().replace("''", "'") if _is_quoted(text) else text.strip("'\"")
