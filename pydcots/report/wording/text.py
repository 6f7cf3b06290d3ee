"""The answer as plain text. It holds no markup and no control character, so any terminal may print it."""

from collections.abc import Mapping, Sequence

from pydcots.outcome.outcome import Outcome, audit_of
from pydcots.report.amounts import duration
from pydcots.report.escaping import plain
from pydcots.report.wording import congestion, outages, periods, plan, security, verdict
from pydcots.report.wording.listing import Listing, sentence_listing
from pydcots.report.wording.run_facts import run_facts, training_effort
from pydcots.training.result import Training

# The first few are what an operator can act on. The page and the tables have the rest.
_MOST_ROWS = 5
_MOST_CORRECTIONS = 10


def describe(result: Outcome) -> str:
    has_answer = result.cost is not None or (result.command == "audit" and audit_of(result))
    return _join(
        [verdict.subject(result)],
        [str(verdict.verdict(result)), *verdict.findings(result)],
        *map(_laid_out, listings(result)),
        _aligned(all_facts(result)),
        [f"Note: {note}" for note in result.notes],
        [security.scope(result)] if has_answer else [],
    )


def listings(result: Outcome) -> list[Listing]:
    """Those of the text and of a notebook's card."""
    found = [plan.steps(result), plan.rejected(result), congestion.constraints(result, _MOST_ROWS)]
    found += outages.broken_limits(result, _MOST_ROWS)
    if result.command == "audit":
        found += [make(result, _MOST_ROWS) for make in (outages.overloads, outages.voltages, outages.failures)]
    flags = security.ways_on(result)
    found += [
        outages.corrective(result, _MOST_CORRECTIONS, most_actions=1),
        plan.alternatives(result),
        sentence_listing("To go on, run again with" + " one of these" * (len(flags) > 1), flags),
    ]
    return list(filter(None, found))


def all_facts(result: Outcome) -> dict[str, str]:
    shown = periods.shown(result)
    period = {"Tables and audit" if audit_of(result) else "Tables": f"show {shown}"} if shown else {}
    costs = verdict.costs(result) | congestion.facts(result)
    return costs | period | outages.facts(result) | verdict.distant_bound(result) | run_facts(result)


def describe_training(training: Training) -> str:
    release = f" (PGLib v{training.release.removeprefix('v')})" if training.release else ""
    facts = {
        "Loss before": f"{training.initial_loss:.6g}",
        "Loss after": f"{training.loss:.6g}",
        "Loss function": training.loss_name or "",
        "Trained on": training.trained_on,
        "Training": training_effort(training) + f", {training.gradient} gradient" * bool(training.gradient),
        "Time": f"{duration(training.seconds)} (training {duration(training.training_seconds)})",
    }
    return _join([f"{training.case}{release}: training"], _aligned({key: fact for key, fact in facts.items() if fact}))


def _join(*paragraphs: Sequence[str]) -> str:
    return "\n\n".join("\n".join(map(plain, lines)) for lines in paragraphs if lines)


def _aligned(facts: Mapping[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [f"{heading:<{width}}  {fact}" for heading, fact in facts.items()]


def _laid_out(listing: Listing) -> list[str]:
    headings, body = listing.headings, listing.body()
    rows = [headings, *([plain(cell.text) for cell in cells] for cells, _ in body)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    is_text = [listing.is_text(heading) for heading in headings]
    indent = " " * sum(width + 2 for width in widths[: listing.note_indent])

    def padded(cells: Sequence[str]) -> str:
        columns = zip(cells, widths, is_text, strict=True)
        return "  ".join(cell.ljust(width) if left else cell.rjust(width) for cell, width, left in columns).rstrip()

    lines = [padded(headings)] if any(headings) else []
    for cells, (_, notes) in zip(rows[1:], body, strict=True):
        lines += [padded(cells), *(f"{indent}  {note}" for note in notes)]
    lines += [listing.remark] if listing.remark else []
    return [f"{listing.title}:"] * bool(listing.title) + [f"  {line}" for line in lines]
