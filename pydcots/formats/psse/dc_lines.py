"""A PSS/E case's two-terminal and VSC DC lines as rows of MATPOWER's dcline table, held at their schedules."""

import math
from typing import NamedTuple

from pydcots.formats.psse.branches import Row
from pydcots.formats.psse.records import RawFile, Record
from pydcots.network.problems import Problems

_Range = tuple[float, float]
_MOST_LAG = math.radians(80)  # Files often give 90° as the largest firing angle, at which the Mvar have no end.


class _End(NamedTuple):
    """Reactive power counts into the bus."""

    bus: float
    limits: _Range = (0.0, 0.0)
    mvar: float = 0.0
    """In a power flow, where it holds no voltage."""
    voltage: float = 1.0


def dc_line_rows(raw: RawFile, problems: Problems) -> list[Row]:
    rows = [_line_commutated(link, problems) for link in raw.sections["two-terminal dc"]]
    return rows + [_voltage_sourced(link, problems) for link in raw.sections["vsc dc line"]]


def _row(link: Record, ends: list[_End], is_on: bool, sent: float = 0.0, received: float = 0.0) -> Row:
    start, end = ends
    schedule = [sent, received, start.mvar, end.mvar, start.voltage, end.voltage]
    limits = [sent, sent, *start.limits, *end.limits]
    return Row([start.bus, end.bus, float(is_on), *schedule, *limits, sent - received, 0.0], link.text("name"), link)


def _line_commutated(link: Record, problems: Problems) -> Row:
    """With the current I in kA, the inverter is at VSCHD − I·RCOMP kV, and the rectifier I·RDC above it."""
    if not link.value("mdc") or not link.value("setvl"):
        return _row(link, [_End(link.value("ipr")), _End(link.value("ipi"))], link.value("mdc") != 0)
    current = _scheduled_current(link)
    inverter_kv = link.value("vschd") - current * link.value("rcomp")
    rectifier_kv = inverter_kv + current * link.value("rdc")
    if not min(inverter_kv, rectifier_kv) > 0:
        message = "this DC line cannot carry its SETVL at its VSCHD. Check those, and its resistances in ohms."
        problems.stop(message, link.line)
    ends = [_commutated(link, "r", current, rectifier_kv), _commutated(link, "i", current, inverter_kv)]
    return _row(link, ends, True, current * rectifier_kv, current * inverter_kv)


def _scheduled_current(link: Record) -> float:
    """In kA, or NaN. SETVL is amperes (MDC 2), MW at the rectifier, or if negative MW at the inverter."""
    order, kv = link.value("setvl"), link.value("vschd")
    if link.value("mdc") == 2:
        return abs(order) / 1000
    # The root of |SETVL| = I·(VSCHD + I·ohms) that is nearer to zero.
    ohms = (link.value("rdc") if order > 0 else 0.0) - link.value("rcomp")
    discriminant = kv**2 + 4 * ohms * abs(order)
    return 2 * abs(order) / (kv + math.sqrt(discriminant)) if kv > 0 and discriminant >= 0 else math.nan


def _commutated(link: Record, end: str, current: float, kv: float) -> _End:
    """A converter draws P·tan φ, with cos φ = cos α·V / (V + 3·bridges·X·I/π), between its limits on the angle α.

    In a power flow it is taken to run at its least angle.
    """
    drop = 3 / math.pi * abs(link.value(f"nb{end}", 1) * link.value(f"xc{end}")) * current / kv
    angles = (math.radians(link.value(f"{limit}{end}")) for limit in ("anmx", "anmn"))
    lags = (math.acos(math.cos(angle) / (1 + drop)) for angle in angles)
    low, high = sorted(-current * kv * math.tan(min(lag, _MOST_LAG)) for lag in lags)
    return _End(link.value(f"ip{end}"), (low, high), mvar=high)


def _voltage_sourced(link: Record, problems: Problems) -> Row:
    """One converter holds the DC voltage in kV (TYPE 1). The other feeds DCSET MW into its bus (TYPE 2)."""
    holder, feeder = sorted("12", key=lambda end: link.value(f"type{end}"))
    types, kv = (link.value(f"type{holder}"), link.value(f"type{feeder}")), link.value(f"dcset{holder}")
    if link.value("mdc", 1) == 0 or types[0] == 0:
        return _row(link, [_End(link.value("ibus1")), _End(link.value("ibus2"))], False)
    if types != (1, 2) or kv <= 0:
        problems.stop("this VSC DC line needs one converter that holds a voltage, and one a power.", link.line)
    fed = link.value(f"dcset{feeder}")
    amperes = 1000 * abs(fed) / kv
    kilowatts = sum(
        max(link.value(f"aloss{end}") + link.value(f"bloss{end}") * amperes, link.value(f"minloss{end}"))
        for end in "12"
    )
    loss = kilowatts / 1e3 + link.value("rdc") * amperes**2 / 1e6
    ends, sent = ([holder, feeder], fed + loss) if fed >= 0 else ([feeder, holder], -fed)
    converters = [_sourced(link, end, power) for end, power in zip(ends, (-sent, sent - loss), strict=True)]
    return _row(link, converters, True, sent, sent - loss)


def _sourced(link: Record, end: str, power: float) -> _End:
    """ACSET is its bus's voltage in MODE 1, and in MODE 2 the power factor at which it feeds `power` into the bus."""
    bus, setting, mode = link.value(f"ibus{end}"), link.value(f"acset{end}", 1), link.value(f"mode{end}", 1)
    if mode == 2 and 0 < abs(setting) <= 1:
        mvar = power * math.copysign(math.sqrt(1 / setting**2 - 1), setting)
        return _End(bus, (mvar, mvar), mvar)
    limits = link.value(f"minq{end}", -9999), link.value(f"maxq{end}", 9999)
    return _End(bus, limits, voltage=setting if mode == 1 and setting > 0 else 1.0)
