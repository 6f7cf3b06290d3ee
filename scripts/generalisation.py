"""Do trained parameters serve other loads? Train at one load or over several, and solve O-DC-OTS at others.

The experiment is ours, not the paper's. It uses the paper's grids up to 118 buses, whose own load is near their limit.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import pydcots
from pydcots.network.build import scale_load
from pydcots.paper.scripting import exit_status

CASES = (
    *("case3_lmbd", "case5_pjm", "case14_ieee", "case24_ieee_rts", "case30_as", "case30_ieee", "case39_epri"),
    *("case57_ieee", "case60_c", "case73_ieee_rts", "case89_pegase", "case118_ieee"),
)
TRAINING_LOADS = (0.8, 0.9, 1.0)
TEST_LOADS = (0.85, 0.95)


def runs_of(grid: pydcots.Network, time_limit: float) -> Iterator[dict[str, Any]]:
    """A row for each load and each way to get parameters. The loss is the one at the load that is solved."""
    trained = {
        "at the case's load": pydcots.train(grid),
        "over three loads": pydcots.train(grid, profile=pd.DataFrame({"load": TRAINING_LOADS})),
    }
    for load in TEST_LOADS:
        point = scale_load(grid, load)
        if pydcots.compare(point, [[]])["cost"].isna().all():
            print(f"{grid.name} is left out at load ×{load}: no AC solution was found.", file=sys.stderr)
            continue
        ways = {"not at all": pydcots.train(point, max_iter=0), **trained, "at the load solved": pydcots.train(point)}
        for way, parameters in ways.items():
            here = pydcots.make_parameters(point, b=parameters.b, psi=parameters.psi)
            result = pydcots.solve(point, method="o-dc", parameters=parameters, time_limit=time_limit, audit="off")
            yield {
                "case": grid.name,
                "load": load,
                "trained": way,
                "loss_against_cold": here.loss / here.initial_loss,
                "status": result.status.value,
                "saving_percent": result.saving_percent,
                "termination": result.termination,
            }


def summary(runs: pd.DataFrame) -> pd.DataFrame:
    """A plan that is dearer, or has no AC solution, saves nothing: it would not be used."""
    by_way = runs.assign(saved=runs["saving_percent"].fillna(0).clip(lower=0)).groupby("trained", sort=False)
    return by_way.agg(
        runs=("saved", "size"),
        median_loss_against_cold=("loss_against_cold", "median"),
        mean_saving_percent=("saved", "mean"),
        improved=("status", lambda status: (status == "improved").sum()),
        no_ac_solution=("status", lambda status: (status == "no_ac_solution").sum()),
        at_time_limit=("termination", lambda ending: (ending == "time_limit").sum()),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", default=[f"{case}__api@21.07" for case in CASES], metavar="CASE")
    add("--grids", type=Path, help="a folder of PGLib-OPF v21.07 files; without it they are downloaded once")
    add("--time-limit", type=float, default=10.0, metavar="SECONDS", help="for each run's MILPs (%(default)g)")
    given = parser.parse_args(arguments)
    grids = [pydcots.load_case(case, pglib_dir=given.grids if "@" in case else None) for case in given.cases]
    runs = pd.DataFrame([run for grid in grids for run in runs_of(grid, given.time_limit)])
    if runs.empty:
        raise pydcots.InputError("No grid has an AC solution at the loads to solve.")
    for table in (runs.set_index(["case", "load", "trained"]), summary(runs)):
        print(table.to_string(na_rep="-", float_format="{:z.3f}".format), end="\n\n")


if __name__ == "__main__":
    sys.exit(exit_status(main))
