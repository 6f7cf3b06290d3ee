"""What a plan does over the periods of a profile, in sentences."""

from collections.abc import Sequence

from pydcots.outcome.outcome import Outcome, is_switched
from pydcots.outcome.periods import Period, PeriodReport, PeriodStatus
from pydcots.report.amounts import Money, count, ranges

_MOST_LABELLED = 3  # A label is a date and a time, and more of them would not fit on a line.
_OVERLOADED_PERCENT = 100.5  # Less would print as 100%.
_FAILURES = {
    PeriodStatus.NO_AC_SOLUTION: "no AC solution was found",
    PeriodStatus.INSECURE: "no secure dispatch was found",
}


def left_out(result: Outcome) -> str:
    """For the verdict. The findings say which periods, and why."""
    report = result.periods
    if report is None or not report.left_out:
        return ""
    verb = "is" if len(report.left_out) == 1 else "are"
    return f"{len(report.left_out):,} of {count(len(report.periods), 'period')} {verb} left out."


def worst(result: Outcome) -> str:
    """For the verdict, where an outage overloads a line in some period. The audit is of one period only."""
    report = result.periods
    if report is None or report.worst is None or len(report.periods) == 1:
        return ""
    period = next(period for period in report.periods if period.number == report.worst)
    loading = period.worst_loading_percent_after or period.worst_loading_percent_before
    if loading is None or loading < _OVERLOADED_PERCENT:
        return ""
    audited = count(report.examined, "period was", "periods were")
    sample = f" Only {audited} audited." if report.examined < len(report.counted) else ""
    return f"The worst loading after an outage is {loading:,.0f}%, in period {period.name}.{sample}"


def findings(result: Outcome) -> list[str]:
    report = result.periods
    if report is None:
        return []
    sentences = [_priced_total(result, report) if result.priced else _total(result, report), _dearer(result, report)]
    for status, failure in _FAILURES.items():
        if is_switched(result) and (failed := [period for period in report.failed if period.status == status]):
            sentences.append(f"With the plan, {failure} in {_which(failed)}.")
    for status, failure in _FAILURES.items():
        if omitted := [period for period in report.left_out if period.base_status == status]:
            sentences.append(f"Left out of both costs, since {failure} without switching: {_which(omitted)}.")
    if untried := [period for period in report.left_out if period.base_status not in _FAILURES]:
        sentences.append(f"Left out of both costs, since the run ended first: {_which(untried)}.")
    explained = [period for period in report.periods if period.cause]
    sentences += [f"In period {period.name}, {period.cause}." for period in explained[:_MOST_LABELLED]]
    return sentences + ["The period table has the other periods' causes."] * (len(explained) > _MOST_LABELLED)


def shown(result: Outcome) -> str:
    """The period of the tables, the written case and the audit, such as "period 7 (07:00), the one with ..."."""
    if result.periods is None:
        return ""
    reason = result.periods.shown_reason if len(result.periods.periods) > 1 else ""
    return f"period {result.periods.shown_period.name}" + (f", {reason}" if reason else "")


def _dearer(result: Outcome, report: PeriodReport) -> str:
    it = "With the charge for overloads, it" if result.priced else "It"
    if dearer := report.dearer:
        extra = Money.of(result).nonzero(-sum(period.total_saving or 0.0 for period in dearer))
        return f"{it} costs more in {_which(dearer)}, by {extra} ${' in all' if len(dearer) > 1 else ''}."
    if result.saving is None or not is_switched(result) or len(report.counted) == 1:
        return ""
    is_exact = all((period.saving or 0.0) >= 0 for period in report.counted)
    return f"{it} costs more in none of them{'' if is_exact else ', to within the accuracy of the solver'}."


def _span(report: PeriodReport) -> str:
    return f"Over {count(len(report.counted), 'period')} ({report.hours:,.10g} h)"


def _priced_total(result: Outcome, report: PeriodReport) -> str:
    """Of generation alone, since the charge for overloads is not money that anyone saves."""
    priced, money = result.priced, Money.of(result)
    if priced is None or priced.after is None:
        return ""
    after = priced.after.generation_cost * report.hours
    if priced.before is None or not is_switched(result):
        return f"{_span(report)} generation costs {money(after)} $."
    rise = after - priced.before.generation_cost * report.hours
    return f"{_span(report)} generation costs {money(abs(rise))} $ {'more' if rise > 0 else 'less'} with the plan."


def _total(result: Outcome, report: PeriodReport) -> str:
    span, money = _span(report), Money.of(result)
    before, after, saving = report.total_base_cost, report.total_cost, result.total_saving
    if before is not None and after is not None and saving is not None and is_switched(result):
        change = f"saves {money(saving)} $" if saving >= 0 else f"costs {money(-saving)} $ more"
        return f"{span} the plan {change}: {money(after)} $ against {money(before)} $."
    if after is not None:
        return f"{span} the cost is {money(after)} $."
    return "" if before is None else f"{span} the unswitched grid costs {money(before)} $."


def _which(periods: Sequence[Period]) -> str:
    if len(periods) <= _MOST_LABELLED:
        return f"{'period' if len(periods) == 1 else 'periods'} {', '.join(period.name for period in periods)}"
    return f"{len(periods):,} periods ({ranges(period.number for period in periods)})"
