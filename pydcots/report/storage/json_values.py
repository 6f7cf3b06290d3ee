"""Records to JSON values, and back by their annotations."""

import math
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

_NOT_FINITE = ("inf", "-inf", "nan")


class DamageError(Exception):
    """Says what is wrong with a stored value. The caller knows which file it is from."""


def values_of(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def without_defaults(record: Any) -> dict[str, Any]:
    return {field.name: value for field in fields(record) if (value := getattr(record, field.name)) != field.default}


def to_json(value: Any, *, exact: bool) -> Any:
    """JSON has no Inf or NaN. They become None, or with `exact` the strings "inf", "-inf" and "nan"."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist(), exact=exact)
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value) if exact else None
    if isinstance(value, list | tuple):
        return [to_json(item, exact=exact) for item in value]
    if isinstance(value, Mapping):
        return {key: to_json(item, exact=exact) for key, item in value.items()}
    return to_json(values_of(value), exact=exact) if is_dataclass(value) else value


def entry(stored: Any, key: str) -> Any:
    if not isinstance(stored, Mapping) or key not in stored:
        raise DamageError(f"{key!r} is missing")
    return stored[key]


def decode_record(record: Any, stored: Mapping[str, Any], **given: Any) -> Any:
    """A field with a default may be absent, so that files older than that field still open."""
    for name, kind, required in _fields_of(record):
        if name not in given and (required or name in stored):
            given[name] = decode(kind, entry(stored, name), name)
    return record(**given)


def decode(kind: Any, value: Any, key: str) -> Any:
    """Make a JSON value into the type that a field is annotated with, or refuse it."""
    if kind is Any or type(value) is kind:
        return value
    if kind is float and (value in _NOT_FINITE or (type(value) is int and abs(value) < 2**63)):
        return float(value)
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None else decode(parts[0], value, key)
    if origin is tuple and isinstance(value, list):
        return tuple(decode(parts[0], item, key) for item in value)
    if origin is Mapping and isinstance(value, dict):
        return {name: decode(parts[1], item, key) for name, item in value.items()}
    if is_dataclass(kind) and isinstance(value, dict):
        return decode_record(kind, value)
    if isinstance(kind, type) and issubclass(kind, Enum) and value in list(kind):
        return kind(value)
    raise DamageError(f"{key!r} holds {value!r:.40}")


@cache
def _fields_of(record: Any) -> list[tuple[str, Any, bool]]:
    kinds = get_type_hints(record)
    return [
        (field.name, kinds[field.name], field.default is MISSING and field.default_factory is MISSING)
        for field in fields(record)
    ]
