"""A RAW file's two-terminal and VSC DC lines as rows of MATPOWER's dcline table, held at their schedules."""

import math
from typing import Any

from pydcots.formats.psse.branches import Row
from pydcots.formats.psse.records import Line, RawFile, Record
from pydcots.network.problems import Problems

_Range = tuple[float, float]
_MOST_LAG = math.radians(80)  # Files often give 90° as the largest firing angle, at which the Mvar have no end.


def dc_line_rows(grid: dict[str, Any], raw: RawFile, problems: Problems) -> list[Row]:
    pairs = zip(grid["hvdc"], raw.sections["two-terminal dc"], strict=True)
    rows = [_line_commutated(link, record) for link, record in pairs]
    return rows + [_voltage_sourced(record, problems) for record in raw.sections["vsc dc line"]]


def _row(first: Line, ends: list[Line], is_on: bool, sent: float, received: float, reactive: list[_Range]) -> Row:
    """Reactive power counts into the buses."""
    buses, limits = [end.value(0) for end in ends], [sent, sent, *reactive[0], *reactive[1]]
    values = [*buses, float(is_on), sent, received, 0.0, 0.0, 1.0, 1.0, *limits, sent - received, 0.0]
    return Row(values, first.text(0), first.number)


def _line_commutated(link: dict[str, Any], record: Record) -> Row:
    control, *converters = record
    powers, kv = (link["pf"], link["pt"]), control.value(4)
    reactive = [_absorbed(converter, power, kv) for converter, power in zip(converters, powers, strict=True)]
    return _row(control, converters, control.value(1) != 0, *powers, reactive)


def _absorbed(converter: Line, power: float, kv: float) -> _Range:
    """A converter draws P·tan φ, with cos φ = cos α·V / (V + 3·bridges·X·I/π), between its limits on the angle α."""
    drop = 3 / math.pi * converter.value(1, 1) * abs(converter.value(5)) * abs(power) / kv**2 if kv > 0 else 0.0
    lags = (math.acos(math.cos(math.radians(converter.value(position))) / (1 + drop)) for position in (2, 3))
    low, high = sorted(-abs(power) * math.tan(min(lag, _MOST_LAG)) for lag in lags)
    return low, high


def _voltage_sourced(record: Record, problems: Problems) -> Row:
    """One converter holds the DC voltage in kV (TYPE 1). The other feeds DCSET MW into its bus (TYPE 2)."""
    control, *converters = record
    holder, feeder = sorted(converters, key=lambda converter: converter.value(1))
    if control.value(1, 1) == 0 or holder.value(1) == 0:
        return _row(control, converters, False, 0.0, 0.0, [(0.0, 0.0)] * 2)
    if (holder.value(1), feeder.value(1)) != (1, 2) or holder.value(3) <= 0:
        problems.stop("this VSC DC line needs one converter that holds a voltage, and one a power.", control.number)
    fed = feeder.value(3)
    amperes = 1000 * abs(fed) / holder.value(3)
    kilowatts = sum(max(each.value(5) + each.value(6) * amperes, each.value(7)) for each in converters)
    loss = kilowatts / 1e3 + control.value(2) * amperes**2 / 1e6
    ends, sent = ([holder, feeder], fed + loss) if fed >= 0 else ([feeder, holder], -fed)
    reactive = [_supplied(end, power) for end, power in zip(ends, (-sent, sent - loss), strict=True)]
    return _row(control, ends, True, sent, sent - loss, reactive)


def _supplied(converter: Line, power: float) -> _Range:
    """From MINQ to MAXQ, or in MODE 2 what the power factor ACSET makes of the `power` fed into the bus."""
    factor = converter.value(4, 1)
    if converter.value(2, 1) == 2 and 0 < abs(factor) <= 1:
        return (power * math.copysign(math.sqrt(1 / factor**2 - 1), factor),) * 2
    return converter.value(12, -9999), converter.value(11, 9999)
