"""The answer as plain text. It holds no markup and no control character, so any terminal may print it."""

from collections.abc import Mapping, Sequence

from pydcots.outcome.outcome import Outcome, audit_of
from pydcots.outcome.records import Step
from pydcots.report.amounts import Money, duration
from pydcots.report.escaping import plain
from pydcots.report.lines import plan_rows
from pydcots.report.wording import periods as period_wording
from pydcots.report.wording import security as security_wording
from pydcots.report.wording import verdict as wording
from pydcots.report.wording.run_facts import run_facts, training_effort
from pydcots.training.result import Training

MOST_LIMITS = 5  # The first few are what an operator can act on; the page and the outage table have the rest.
_TEXT_COLUMNS = ("Action", "Found by", "Name")


def describe(result: Outcome) -> str:
    lists = security_wording.limit_lists(result, MOST_LIMITS)
    if flags := security_wording.ways_on(result):
        lists["To go on, run again with" + (" one of these" if len(flags) > 1 else "")] = flags
    return _join(
        [wording.subject(result)],
        [wording.verdict(result), *wording.findings(result)],
        _plan(result),
        *([f"{heading}:", *(f"  {entry}" for entry in entries)] for heading, entries in lists.items()),
        _aligned(all_facts(result)),
        [f"Note: {note}" for note in result.notes],
        [security_wording.scope(result)] if result.cost is not None else [],
    )


def all_facts(result: Outcome) -> dict[str, str]:
    shown = period_wording.shown(result)
    period = {"Tables and audit" if audit_of(result) else "Tables": f"show {shown}"} if shown else {}
    return wording.costs(result) | period | security_wording.facts(result) | run_facts(result)


def describe_training(training: Training) -> str:
    release = f" (PGLib v{training.release.removeprefix('v')})" if training.release else ""
    facts = {
        "Loss before": f"{training.initial_loss:.6g}",
        "Loss after": f"{training.loss:.6g}",
        "Training": f"{training_effort(training)}, {training.gradient} gradient",
        "Time": f"{duration(training.seconds)} (training {duration(training.training_seconds)})",
    }
    return _join([f"{training.case}{release}: training"], _aligned(facts))


def _join(*paragraphs: Sequence[str]) -> str:
    return "\n\n".join("\n".join(map(plain, lines)) for lines in paragraphs if lines)


def _aligned(facts: Mapping[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [f"{heading:<{width}}  {fact}" for heading, fact in facts.items()]


def _plan(result: Outcome) -> list[str]:
    rows, money = plan_rows(result), Money.of(result)
    if not rows:
        return []
    steps = [row.step for row in rows if row.step]
    columns = {
        "Step": [str(number) for number in range(1, len(steps) + 1)],
        "Action": [row.action for row in rows if result.network.branches.closable.any()],
        "Line": [str(row.line.line) for row in rows],
        "From bus": [str(row.line.from_bus) for row in rows],
        "To bus": [str(row.line.to_bus) for row in rows],
        "Cost ($/h)": [_step_cost(step, money) for step in steps],
        "Saves ($/h)": ["" if row.saving is None else money(row.saving) for row in rows],
        "Found by": [step.stage for step in steps],
        "Name": [row.line.names for row in rows],
    }
    padded = [_pad(heading, cells) for heading, cells in columns.items() if any(cells)]
    return ["  " + "  ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _step_cost(step: Step, money: Money) -> str:
    return wording.STEP_PROBLEMS.get(step.status) or money(step.cost or 0.0)


def _pad(heading: str, cells: list[str]) -> list[str]:
    width = max(map(len, [heading, *cells]))
    return [cell.ljust(width) if heading in _TEXT_COLUMNS else cell.rjust(width) for cell in [heading, *cells]]
