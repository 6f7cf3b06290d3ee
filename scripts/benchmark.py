"""Measure what docs/benchmarks.md reports, and print each part as a Markdown table.

Run it on an idle machine. Every run has a fresh process, so that its time and memory are its own.
"""

import argparse
import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks import audit, periods, priced, search, security, speed, splits
from benchmarks.grids import BEST_KNOWN
from measuring import Row

from pydcots.operation.warm_up import ensure_compiled
from pydcots.paper.scripting import exit_status, prepare_outputs
from pydcots.runtime.errors import require_choice

PARTS: dict[str, Callable[..., Iterable[Row]]] = {
    part.__name__: part for module in (audit, periods, priced, search, security, speed, splits) for part in module.PARTS
}
"""Each takes, by name, those of the flags that it needs."""


def print_table(rows: Iterable[Row]) -> None:
    for number, row in enumerate(rows):
        if number == 0:
            print("|", " | ".join(row), "|\n|---|" + "---:|" * (len(row) - 1))
        print("|", " | ".join(map(str, row.values())), "|", flush=True)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {' '.join(PARTS)} (all)")
    add("--best-known", type=Path, default=BEST_KNOWN, metavar="CSV")
    add("--grids", type=Path, help="a folder of PGLib-OPF v21.07 files; without it they are downloaded once")
    add("--cases", nargs="+", metavar="CASE", help="only these of each part's cases")
    add("--jobs", type=int, help="processes for each run of auto (its default)")
    add("--time-limit", type=float, metavar="SECONDS", help="in place of a part's own, where it has just one")
    add("--keep", type=Path, metavar="FOLDER", help="save auto's results in this folder")
    given = vars(parser.parse_args(arguments))
    for name in given["parts"]:
        require_choice("part", name, PARTS)
    if given["keep"]:
        prepare_outputs(given["keep"])
    if given["time_limit"] is None:
        del given["time_limit"]
    ensure_compiled(announce=True, splits=True)
    for name in given["parts"] or PARTS:
        part = PARTS[name]
        print(f"\n## {name}\n\n{part.__doc__}\n")
        print_table(part(**{flag: given[flag] for flag in inspect.signature(part).parameters if flag in given}))


if __name__ == "__main__":
    sys.exit(exit_status(main))
