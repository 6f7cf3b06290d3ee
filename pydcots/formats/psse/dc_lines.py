"""A PSS/E case's two-terminal and VSC DC lines as rows of MATPOWER's dcline table, held at their schedules."""

import math

from pydcots.formats.psse.branches import Row
from pydcots.formats.psse.records import RawFile, Record
from pydcots.network.problems import Problems

_Range = tuple[float, float]
_MOST_LAG = math.radians(80)  # Files often give 90° as the largest firing angle, at which the Mvar have no end.
_NO_MVAR = [(0.0, 0.0)] * 2


def dc_line_rows(raw: RawFile, problems: Problems) -> list[Row]:
    rows = [_line_commutated(link, problems) for link in raw.sections["two-terminal dc"]]
    return rows + [_voltage_sourced(link, problems) for link in raw.sections["vsc dc line"]]


def _row(link: Record, ends: list[str], is_on: bool, sent: float, received: float, reactive: list[_Range]) -> Row:
    """`ends` are the fields that hold its buses. Reactive power counts into the buses."""
    buses, limits = [link.value(end) for end in ends], [sent, sent, *reactive[0], *reactive[1]]
    values = [*buses, float(is_on), sent, received, 0.0, 0.0, 1.0, 1.0, *limits, sent - received, 0.0]
    return Row(values, link.text("name"), link)


def _line_commutated(link: Record, problems: Problems) -> Row:
    """With the current I in kA, the inverter is at VSCHD − I·RCOMP kV, and the rectifier I·RDC above it."""
    if not link.value("mdc") or not link.value("setvl"):
        return _row(link, ["ipr", "ipi"], link.value("mdc") != 0, 0.0, 0.0, _NO_MVAR)
    current = _scheduled_current(link)
    inverter_kv = link.value("vschd") - current * link.value("rcomp")
    rectifier_kv = inverter_kv + current * link.value("rdc")
    if not min(inverter_kv, rectifier_kv) > 0:
        message = "this DC line cannot carry its SETVL at its VSCHD. Check those, and its resistances in ohms."
        problems.stop(message, link.line)
    reactive = [_absorbed(link, "r", current, rectifier_kv), _absorbed(link, "i", current, inverter_kv)]
    return _row(link, ["ipr", "ipi"], True, current * rectifier_kv, current * inverter_kv, reactive)


def _scheduled_current(link: Record) -> float:
    """In kA, or NaN. SETVL is amperes (MDC 2), MW at the rectifier, or if negative MW at the inverter."""
    order, kv = link.value("setvl"), link.value("vschd")
    if link.value("mdc") == 2:
        return abs(order) / 1000
    # The root of |SETVL| = I·(VSCHD + I·ohms) that is nearer to zero.
    ohms = (link.value("rdc") if order > 0 else 0.0) - link.value("rcomp")
    discriminant = kv**2 + 4 * ohms * abs(order)
    return 2 * abs(order) / (kv + math.sqrt(discriminant)) if kv > 0 and discriminant >= 0 else math.nan


def _absorbed(link: Record, end: str, current: float, kv: float) -> _Range:
    """A converter draws P·tan φ, with cos φ = cos α·V / (V + 3·bridges·X·I/π), between its limits on the angle α."""
    drop = 3 / math.pi * abs(link.value(f"nb{end}", 1) * link.value(f"xc{end}")) * current / kv
    angles = (math.radians(link.value(f"{limit}{end}")) for limit in ("anmx", "anmn"))
    lags = (math.acos(math.cos(angle) / (1 + drop)) for angle in angles)
    low, high = sorted(-current * kv * math.tan(min(lag, _MOST_LAG)) for lag in lags)
    return low, high


def _voltage_sourced(link: Record, problems: Problems) -> Row:
    """One converter holds the DC voltage in kV (TYPE 1). The other feeds DCSET MW into its bus (TYPE 2)."""
    holder, feeder = sorted("12", key=lambda end: link.value(f"type{end}"))
    types, kv = (link.value(f"type{holder}"), link.value(f"type{feeder}")), link.value(f"dcset{holder}")
    if link.value("mdc", 1) == 0 or types[0] == 0:
        return _row(link, ["ibus1", "ibus2"], False, 0.0, 0.0, _NO_MVAR)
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
    reactive = [_supplied(link, end, power) for end, power in zip(ends, (-sent, sent - loss), strict=True)]
    return _row(link, [f"ibus{end}" for end in ends], True, sent, sent - loss, reactive)


def _supplied(link: Record, end: str, power: float) -> _Range:
    """From MINQ to MAXQ, or in MODE 2 what the power factor ACSET makes of the `power` fed into the bus."""
    factor = link.value(f"acset{end}", 1)
    if link.value(f"mode{end}", 1) == 2 and 0 < abs(factor) <= 1:
        return (power * math.copysign(math.sqrt(1 / factor**2 - 1), factor),) * 2
    return link.value(f"minq{end}", -9999), link.value(f"maxq{end}", 9999)
