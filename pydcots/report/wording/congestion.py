"""Where the congestion is and what it costs, and the two parts of a cost at the level "priced"."""

from pydcots.outcome.congestion import LEAST_OVERLOAD_MVA, Congestion, Constraint, PricedCost
from pydcots.outcome.outcome import Outcome
from pydcots.report.amounts import Money, change_in_mva, megavoltamperes
from pydcots.report.measures import ranked_constraints, sides_to_show
from pydcots.report.names import Names
from pydcots.report.wording.listing import NOTHING, Listing, compared, remainder

INTACT = "none (intact grid)"
_MOST_NAMED = 5  # newly overloaded lines in the verdict
_RELAXED = 1.001  # A limit this far above its rating was relaxed. Less is rounding.


def priced_change(result: Outcome) -> str:
    """A clause, empty without both sides. The parts stay apart: the charge is not money that anyone saves."""
    report = result.priced
    if not (report and report.before and report.after):
        return ""
    money, rise = Money.of(result), report.after.generation_cost - report.before.generation_cost
    amount = f"{money.brief(abs(rise))} $/h {'more' if rise > 0 else 'less'}"
    generation = "the same" if money(abs(rise)) == money(0) else amount
    if not (report.before.overloads or report.after.overloads):
        return f"generation costs {generation}, and {_no_overload(report.after)}"
    overload_rises = report.after.overload_mva > report.before.overload_mva
    link = "but" if generation != "the same" and (rise > 0) != overload_rises else "and"
    overloads = change_in_mva(report.before.overload_mva, report.after.overload_mva)
    return f"generation costs {generation}, {link} overloads after outages {overloads}"


def priced_state(result: Outcome, parts: PricedCost) -> str:
    """One side's two parts, as a clause."""
    total = f"overloads after outages total {megavoltamperes(parts.overload_mva)}"
    overloads = total if parts.overloads else _no_overload(parts)
    return f"generation costs {Money.of(result).brief(parts.generation_cost)} $/h, and {overloads}"


def _no_overload(parts: PricedCost) -> str:
    """For a side that names no overloaded line, though rounding may have left one a hair over its rating."""
    return "no outage overloads a line" + (f" by as much as {LEAST_OVERLOAD_MVA} MVA" if parts.overload_mva > 0 else "")


def newly_overloaded(result: Outcome) -> str:
    rows = result.priced.newly_overloaded if result.priced else ()
    return f"Newly overloaded after an outage: {Names(result).lines(rows, _MOST_NAMED)}." if rows else ""


def facts(result: Outcome) -> dict[str, str]:
    """By heading."""
    money, found = Money.of(result), {}
    if priced := result.priced:
        parts = sides_to_show(result, priced.before, priced.after)
        found["Generation cost"] = compared(parts, lambda side: money.rate(side.generation_cost))
        overloads = compared(parts, lambda side: f"{side.overload_mva:,.1f} MVA")
        found["Total overload"] = overloads and f"{overloads} (charged at {priced.overload_price:,.10g} $/MVAh)"
    sides = _sides(result)
    if any(side.constraints or (side.cost and money(side.cost) != money(0)) for side in sides.values()):
        costs = compared(sides, lambda side: "" if side.cost is None else money.rate(side.cost))
        found["Congestion cost"] = costs and costs + " (with the charge)" * bool(priced)
    if any(side.curtailed_mwh is not None for side in sides.values()):
        found["Curtailed"] = compared(sides, lambda side: f"{side.curtailed_mwh or 0:z,.1f} MWh")
    return {heading: fact for heading, fact in found.items() if fact}


def constraints(result: Outcome, most: int) -> Listing:
    """The limits that bind before or after the plan, dearest first."""
    shown, names = _sides(result), Names(result)
    ranked = ranked_constraints(shown)
    prices = Money.fitting((limit.marginal_cost for pair in ranked for limit in pair.values()), digits=3)
    with_outages = any(limit.outage for pair in ranked for limit in pair.values())
    ranking = "their rent over the periods (shadow price times flow)" if result.periods else "shadow price"

    def row(pair: dict[str, Constraint]) -> dict[str, str]:
        def column(heading: str, cells: dict[str, str]) -> dict[str, str]:
            return {f"{heading} {side}" if len(shown) > 1 else heading: cells.get(side, NOTHING) for side in shown}

        limit = list(pair.values())[-1]
        cells = column("$/MVAh", {side: prices.brief(each.marginal_cost) for side, each in pair.items()})
        if limit.hours is not None:
            cells |= column("Hours", {side: f"{each.hours or 0:,.10g}" for side, each in pair.items()})
            cells |= column("Rent $", {side: Money().brief(each.total_cost or 0) for side, each in pair.items()})
        elif result.priced:
            cells |= column("MVA", {side: f"{each.flow_mva:,.1f}" for side, each in pair.items()})
        outage = INTACT if limit.outage is None else names.outage(limit.outage)
        return cells | {"Limit (MVA)": _limit(limit), "Line": names.line(limit.line), "Outage": outage * with_outages}

    return Listing(
        title=f"Limits that bind, by {ranking}",
        rows=[row(pair) for pair in ranked[:most]],
        text_columns=("Line", "Outage"),
        remark=remainder(len(ranked), most, "constraint"),
    )


def _sides(result: Outcome) -> dict[str, Congestion]:
    report = result.congestion
    return sides_to_show(result, report.before, report.after) if report else {}


def _limit(limit: Constraint) -> str:
    rating = f", rated {limit.rating_mva:,.1f}" if limit.limit_mva > _RELAXED * limit.rating_mva else ""
    return f"{limit.limit_mva:,.1f}{rating}"
