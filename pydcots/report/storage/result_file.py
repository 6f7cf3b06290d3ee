"""A result's file: the keys of `to_dict`, and with them the grid, the AC solutions and the trained parameters.

A reader of the first release ignores keys that it does not know, so the keys that it knows keep their meaning. The
solutions of a period are not solutions of `grid`, and are stored apart: that reader then refuses the file.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np

from pydcots.engines.protocol import AcSolution
from pydcots.formats.stored import decode_case, encode_case
from pydcots.network import Network
from pydcots.network.build import build_network, with_closable
from pydcots.outcome.outcome import Detail, Outcome, after_network, protected_files, shown_network
from pydcots.outcome.security import SecurityReport
from pydcots.report.storage.consistency import require_consistency
from pydcots.report.storage.json_values import DamageError, decode, decode_record, entry, to_json, without_defaults
from pydcots.report.storage.summary import AUDIT_DETAILS, summarise
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import PathLike, read_document, write_document
from pydcots.training.result import decode_training, encode_training, require_same_grid

_KIND = "result"
_SIDES = ("before", "after")


def save_result(result: Outcome, path: PathLike) -> None:
    write_document(path, _KIND, encode_result(result), inputs=protected_files(result))


def read_result(path: PathLike) -> Outcome:
    try:
        document = read_document(path, _KIND)
    except InputError as error:
        if f"not a pydcots {_KIND} file" not in str(error):
            raise
        raise InputError(f"{error} Such a file comes from --output or Result.save, not from --json.") from None
    result = decode_result(document, str(path))
    return replace(result, detail=replace(result.detail, inputs=(Path(path).expanduser().resolve(),)))


def encode_result(result: Outcome) -> dict[str, Any]:
    """JSON values from which `decode_result` restores the result."""
    network, point = result.network, result.detail.point
    solutions = {
        "solution_before": _encode_solution(result.detail.before, shown_network(result)),
        "solution_after": _encode_solution(result.detail.after, after_network(result)),
    }
    return summarise(result, exact=True) | {
        "grid": encode_case(network.source),
        "closable": network.branches.row[network.branches.closable].tolist(),
        **(dict.fromkeys(solutions) if point else solutions),
        "shown_period": point and {"grid": encode_case(point.source), "checksum": point.checksum, **solutions},
        "audit_details": _encode_audits(result.security) if result.security else None,
        "parameters": encode_training(result.training) if result.training else None,
    }


def decode_result(stored: Mapping[str, Any], source: str = "The file") -> Outcome:
    try:
        closable = decode(tuple[int, ...], stored.get("closable", []), "closable")
        network, period = _decode_network(stored, closable), stored.get("shown_period")
        point = None if period is None else _decode_network(period, closable)
        parameters = entry(stored, "parameters")
        training = None if parameters is None else decode_training(parameters, "it")
        if training:
            require_same_grid(training, network)
        # The plan comes first, since its splits say which grid the solution after it belongs to.
        given = {"network": network, "detail": Detail(before=None, after=None, point=point)}
        result: Outcome = decode_record(Outcome, stored, training=training, security=_decode_security(stored), **given)
        before = _decode_solution(period or stored, "solution_before", shown_network(result))
        after = _decode_solution(period or stored, "solution_after", after_network(result))
        result = replace(result, detail=Detail(before=before, after=after, point=point))
        require_consistency(result)
    except (DamageError, InputError) as error:
        raise InputError(f"{source} is damaged: {str(error).rstrip('.')}.") from None
    return result


def _encode_solution(solution: AcSolution | None, network: Network) -> Any:
    """In the file's own terms, its baseMVA and its phase shifts, whatever the Network made of them."""
    if solution is None:
        return None
    scale = network.base_mva / network.source.base_mva
    values = {"cost": solution.cost, "closed": solution.closed, "vm": solution.vm}
    values |= {"va": solution.va + network.buses.angle_offset, "price": solution.price / scale}
    values |= {"p": solution.p * scale, "q": solution.q * scale}
    for end, flow in (("from", solution.s_from), ("to", solution.s_to)):
        values |= {f"p_{end}": flow.real * scale, f"q_{end}": flow.imag * scale}
    return to_json(values, exact=True)


def _decode_solution(document: Mapping[str, Any], key: str, network: Network) -> AcSolution | None:
    stored = entry(document, key)
    if stored is None:
        return None

    def array(name: str, length: int, kind: Any = tuple[float, ...]) -> Array:
        values = decode(kind, entry(stored, name), name)
        if len(values) != length:
            raise DamageError(f"{name!r} in {key!r} has {len(values)} entries, and the grid needs {length}")
        return np.array(values, dtype=get_args(kind)[0])

    buses, units, lines = len(network.buses), len(network.units), len(network.branches)
    scale = network.base_mva / network.source.base_mva
    values: dict[str, Any] = {
        "cost": decode(float, entry(stored, "cost"), "cost"),
        "closed": array("closed", lines, tuple[bool, ...]),
        "vm": array("vm", buses),
        "va": array("va", buses) - network.buses.angle_offset,
        "price": array("price", buses) * scale,
        **{name: array(name, units) / scale for name in ("p", "q")},
        **{f"s_{end}": (array(f"p_{end}", lines) + 1j * array(f"q_{end}", lines)) / scale for end in ("from", "to")},
    }
    return AcSolution(**values)


def _decode_network(stored: Mapping[str, Any], closable: tuple[int, ...]) -> Network:
    case = decode_case(entry(stored, "grid"))
    try:
        with np.errstate(all="ignore"):
            network = build_network(case)
            network = with_closable(network, closable) if closable else network
    except (ArithmeticError, LookupError, ValueError):
        raise DamageError("its grid cannot be built") from None
    if network.checksum != entry(stored, "checksum"):
        raise DamageError("its grid does not match its checksum")
    return network


def _encode_audits(report: SecurityReport) -> Any:
    details = {
        side: {key: [without_defaults(record) for record in getattr(audit, key)] for key in AUDIT_DETAILS}
        for side in _SIDES
        if (audit := getattr(report, side))
    }
    return to_json(details, exact=True)


def _decode_security(stored: Mapping[str, Any]) -> SecurityReport | None:
    if stored.get("security") is None:
        return None
    whole = dict(decode(dict, stored["security"], "security"))
    for side in _SIDES:
        if isinstance(whole.get(side), dict):
            details = entry(entry(stored, "audit_details"), side)
            whole[side] = whole[side] | {key: entry(details, key) for key in AUDIT_DETAILS}
    report: SecurityReport = decode_record(SecurityReport, whole)
    return report
