"""Where O-DC-OTS costs more than in the paper: what the trained Model 5 makes of the paper's lines."""

from collections.abc import Mapping, Sequence

from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.protocol import SwitchingRules
from pydcots.methods.custom_dc import CustomDcSwitching
from pydcots.outcome.outcome import Outcome
from pydcots.paper.cells import CLOSE_ENOUGH, Cells, short_name
from pydcots.paper.markup import TextTable

_HEADER = ["Case", "Plan", "Lines open", "AC cost", "Cost in Model 5"]
_NOTE = (
    "Model 5 has the run's trained parameters and the plan's lines fixed, and its cost is without the penalty. If the "
    "paper's plan is infeasible there, or dearer than one with no more lines, no penalty or time would give it: the "
    "cause is training. If it is cheaper, the cause is the penalty or the MILP."
)


def misses(cases: Sequence[str], results: Mapping[tuple[str, str], Outcome], printed: Cells) -> TextTable:
    rows = []
    for case in cases:
        result, theirs = results.get((case, "o-dc")), printed[case, "o-dc"]
        if result is None or result.detail.before is None or theirs.cost is None:
            continue
        if result.cost is not None and result.cost <= (1 + CLOSE_ENOUGH) * theirs.cost:
            continue
        network, rules = result.network, SwitchingRules(result.network.all_closed())
        model = CustomDcSwitching(
            network, EmbeddedEngine(), rules, result.detail.before, result.training, as_published=True
        )
        ours = {each.opened: each.cost for each in result.candidates}
        plans = [("paper", theirs.opened or (), theirs.cost), *(("here", *plan) for plan in ours.items())]
        for source, opened, cost in plans:
            in_model = model.cost_of(~network.select_branches(opened))
            on_ac = "Inf." if cost is None else f"{cost:,.0f}"
            in_model_5 = "infeasible" if in_model is None else f"{in_model:,.0f}"
            rows.append([short_name(case), source, str(len(opened)), on_ac, in_model_5])
    return TextTable("Misses of O-DC-OTS as published", _HEADER, rows, _NOTE)
