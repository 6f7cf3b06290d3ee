"""What the lines' limits cost, as plain values. Lines are 1-based branch rows."""

from dataclasses import dataclass

LEAST_OVERLOAD_MVA = 0.05
"""A line that the dispatch holds at its rating may pass it by this much through rounding, and is not named for it."""


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """A line's limit that binds, in the intact grid or after one outage."""

    line: int
    outage: str | None
    """The outage's name, or None in the intact grid."""
    marginal_cost: float
    """Its shadow price: what one more MVA of this limit alone would save, in $/h."""
    flow_mva: float = 0.0
    """At the line's busier end. It passes `limit_mva` only where overloads are priced."""
    limit_mva: float = 0.0
    rating_mva: float = 0.0
    """The normal rating in the intact grid, and else the emergency one. The level no-worse may set a higher limit."""
    hours: float | None = None
    """With a profile: for how long it binds. The shadow price, the flow and the limit are then means over that time."""
    total_cost: float | None = None
    """With a profile: its `rent` over those hours, in $."""

    @property
    def overload_mva(self) -> float:
        """By how much the flow passes the rating."""
        return max(self.flow_mva - self.rating_mva, 0.0)

    @property
    def rent(self) -> float:
        """The shadow price times the flow, in $/h: the dollars by which markets rank their constraints."""
        return self.marginal_cost * self.flow_mva


@dataclass(frozen=True, kw_only=True)
class Congestion:
    """Of one topology, at its dispatch."""

    cost: float | None
    """Its cost less that of the AC-OPF with no ratings and no outages, in $/h. None if that has no solution."""
    constraints: tuple[Constraint, ...] = ()
    """Dearest first. Limits on voltages are in `SecurityReport.binding`."""
    curtailed_mwh: float | None = None
    """With a profile: what the units whose power it sets could have made, and did not."""


@dataclass(frozen=True, kw_only=True)
class CongestionReport:
    """A side is None where it has no cost."""

    before: Congestion | None
    after: Congestion | None


@dataclass(frozen=True, kw_only=True)
class LineOverload:
    """A line's worst flow over all outages, which passes its emergency rating."""

    line: int
    outage: str
    flow_mva: float
    rating_mva: float

    @property
    def overload_mva(self) -> float:
        return self.flow_mva - self.rating_mva


@dataclass(frozen=True, kw_only=True)
class PricedCost:
    """The two parts of a cost at the level "priced". With a profile they are means over the periods."""

    generation_cost: float
    """In $/h."""
    overload_mva: float
    """The total overload: each line's worst after any outage, by the independent power flow, summed over the lines."""
    overloads: tuple[LineOverload, ...] = ()
    """The largest first, down to `LEAST_OVERLOAD_MVA`."""


@dataclass(frozen=True, kw_only=True)
class PricedReport:
    """Each side's cost is its generation cost, plus the price times its total overload. It is None without a cost."""

    overload_price: float
    """In $/MVAh."""
    before: PricedCost | None
    after: PricedCost | None
    newly_overloaded: tuple[int, ...] = ()
    """The lines among the overloads of `after` and not of `before`, the largest first."""

    @classmethod
    def of(cls, overload_price: float, before: PricedCost | None, after: PricedCost | None) -> "PricedReport":
        earlier = {each.line for each in before.overloads} if before else set()
        newly = tuple(each.line for each in after.overloads if each.line not in earlier) if before and after else ()
        return cls(overload_price=overload_price, before=before, after=after, newly_overloaded=newly)
