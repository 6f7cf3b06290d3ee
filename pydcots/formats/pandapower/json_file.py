"""A file from `pandapower.to_json`, read as plain data.

pandapower's own reader imports the modules that a file names, and builds its objects. Here only tables and plain values
are taken. The rest (controllers, geometry, results) has no part in an OPF.
"""

import json
from typing import TYPE_CHECKING, Any

from pydcots.formats.pandapower.converter import pandapower_silenced
from pydcots.network.problems import Problems
from pydcots.runtime.errors import MissingDependencyError

if TYPE_CHECKING:
    import pandas as pd

_NUMBERS = {f"{kind}{bits}" for kind in ("int", "uint", "float") for bits in (8, 16, 32, 64)} - {"float8"}
_DTYPES = _NUMBERS | {"bool", "boolean", "string", "Int32", "Int64", "UInt32", "UInt64", "Float64"}
_QUANTITIES = ("f_hz", "sn_mva", "sn_kva")
_VALUES = ("name", "version", "format_version", *_QUANTITIES)
_CURVES = "q_capability_characteristic"


def is_pandapower_json(data: Any) -> bool:
    return _class_of(data) == "pandapowerNet" or (isinstance(data, dict) and _class_of(data.get("bus")) == "DataFrame")


def decode_net(data: dict[str, Any], problems: Problems) -> Any:
    """The net, brought up to the format of the pandapower that is installed."""
    try:
        with pandapower_silenced():
            import pandapower
            from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
    except ImportError:
        raise MissingDependencyError(
            f"{problems.origin} is a pandapower net, which needs pandapower. Run: pip install 'pydcots[pandapower]'"
        ) from None
    part = "its top level"
    try:
        with pandapower_silenced():
            net = pandapower.create_empty_network()
            for part, value in _members(data).items():
                if part in _VALUES:
                    net[part] = float(_plain(value)) if part in _QUANTITIES else _plain(value)
                elif _class_of(value) == "DataFrame" and _is_input(part):
                    net[part] = _table(value)
            part = "its format version"
            pandapower.convert_format(net)
            if len(net.get(part := "q_capability_curve_table", ())):
                create_q_capability_characteristics_object(net)
    except Exception as error:  # neither pandas nor pandapower has an error type of its own
        problems.stop(f"this pandapower net cannot be read, at {part[:40]} ({type(error).__name__}: {error!s:.200}).")
    return net


def encode_net(net: Any, original: dict[str, Any]) -> str:
    """As `pandapower.to_json`, and with all that `decode_net` passed over in the `original`, but for its results."""
    import pandapower

    with pandapower_silenced():
        data = json.loads(pandapower.to_json(net))
    for part, value in _members(original).items():
        is_read = part in _VALUES or (_class_of(value) == "DataFrame" and _is_input(part))
        if not is_read and not part.startswith(("_", "res_")) and not part.endswith("converged"):
            data["_object"][part] = value
    return json.dumps(data, indent=2)


def _members(data: dict[str, Any]) -> dict[str, Any]:
    members = data.get("_object", data)
    return dict(json.loads(members) if isinstance(members, str) else members)


def _class_of(value: Any) -> Any:
    return value.get("_class") if isinstance(value, dict) else None


def _is_input(table: str) -> bool:
    holds_objects = table in ("controller", "characteristic", "protection", "group", "output_writer", _CURVES)
    return not (holds_objects or table.startswith(("_", "res_")) or table.endswith(("_geodata", "_spline")))


def _table(stored: dict[str, Any]) -> "pd.DataFrame":
    import pandas as pd

    body = json.loads(stored["_object"])
    if stored.get("orient", "split") != "split":
        table = pd.DataFrame(body, dtype=object)
        table.index = table.index.map(lambda key: int(key) if key.isdecimal() else key)
    else:
        rows = [[_plain(cell) for cell in row] for row in body["data"]]
        index = body["index"] or pd.Index([], dtype="int64")
        table = pd.DataFrame(rows, index=index, columns=body["columns"], dtype=object)
    types = stored.get("dtype") or {}
    for column in table.columns:
        kind = types.get(column)
        if column == "geo":
            table[column] = table[column].where(table[column].map(type) == str, None)  # noqa: E721
        elif kind is None:
            table[column] = table[column].infer_objects()
        elif kind in _DTYPES:
            has_gaps = kind.startswith(("int", "uint")) and table[column].isna().any()
            table[column] = table[column].astype("float64" if has_gaps else kind)
    return table


def _plain(value: Any) -> Any:
    """NumPy's numbers, arrays and tuples are stored with their class. Any other object becomes None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    kind, content = value.get("_class"), value.get("_object")
    if kind in _NUMBERS:
        return float(content) if kind.startswith("float") else int(content)  # type: ignore[arg-type]
    if kind in ("bool", "bool_"):
        return content in (True, "true", "True")
    return _plain(content) if isinstance(content, list) else None
