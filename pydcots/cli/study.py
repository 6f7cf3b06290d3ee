"""`pydcots study`."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pydcots.cli import options as flags
from pydcots.cli.console import print_json, print_text, stdout_reserved
from pydcots.options import defaults
from pydcots.options.option import Group
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import FORMAT_VERSION

if TYPE_CHECKING:
    from pandas import DataFrame

_SHOWN = {
    "case": ("case", "{}"),
    "load_scale": ("load", "{:g}"),
    "method": ("method", "{}"),
    "status": ("verdict", "{}"),
    "cost": ("cost $/h", "{:,.2f}"),
    "saving_percent": ("saving %", "{:z.2f}"),
    "lines_opened": ("opened", "{:.0f}"),
    "lines_closed": ("closed", "{:.0f}"),
    "buses_split": ("split", "{:.0f}"),
    "less_secure": ("less secure", "{}"),
    "seconds": ("seconds", "{:.1f}"),
}
_flag = partial(flags.flag, Group.STUDY)


@flags.with_declared_options
def study(
    cases: Annotated[list[str], typer.Argument(metavar="CASE...", help="Grid files or PGLib names.")],
    folder: Annotated[Path, _flag("FOLDER", "Where the runs and results.csv are kept.", "--folder")] = Path("study"),
    method: Annotated[
        list[str] | None, _flag("NAMES", f"Any of {','.join(defaults.METHODS)}.  [default: {defaults.METHOD}]")
    ] = None,
    load_scale: Annotated[list[str] | None, _flag("FACTORS", "Factors on all demand, such as 0.9,1,1.1.")] = None,
    jobs: Annotated[int, _flag("N", "Runs at a time on this machine.")] = 1,
    jobs_per_run: Annotated[int, _flag("N", "For auto, the processes of each run.")] = 1,
    scheduler: Annotated[str | None, _flag("ADDRESS", "Send the runs to a Dask cluster.")] = None,
    retry: Annotated[bool, _flag(None, "Make the runs that did not finish again.", "--retry")] = False,
    memory_limit: Annotated[float | None, _flag("GB", "Kill a run that holds more.")] = None,
    grace: Annotated[float, _flag("SECONDS", "Kill a run this long after 110% of its time limit.")] = defaults.GRACE,
    pglib_dir: flags.PglibDir = None,
    as_json: flags.Json = False,
    **options: Any,
) -> None:
    """Solve many cases by several methods at several loads. Run again, it does only what is missing."""
    from pydcots.runtime.progress import Progress
    from pydcots.study import run_study

    clock = Progress()
    with stdout_reserved():
        table = run_study(
            cases,
            folder=folder,
            methods=_words(method) if method else defaults.METHOD,
            load_scales=[_factor(word) for word in _words(load_scale)] if load_scale else 1.0,
            jobs=jobs,
            jobs_per_run=jobs_per_run,
            scheduler=scheduler,
            retry=retry,
            memory_limit=memory_limit,
            grace=grace,
            pglib_dir=pglib_dir,
            progress=True,
            **flags.given(options),
        )
    unfinished = int((table["outcome"] != "finished").sum())
    if as_json:
        runs = json.loads(table.to_json(orient="records", double_precision=15))
        head = {"format_version": FORMAT_VERSION, "status": "incomplete" if unfinished else "complete"}
        print_json(head | {"seconds": clock.elapsed, "folder": str(folder), "runs": runs})
        return
    print_text(f"{_as_text(table)}\n\nEvery column is in {folder / 'results.csv'}.")
    if unfinished:
        print_text(f"{unfinished} of {len(table)} runs did not finish. Its 'message' column says why. Try --retry.")


def _words(values: list[str]) -> list[str]:
    return " ".join(values).replace(",", " ").split()


def _factor(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"--load-scale takes numbers, such as 0.9,1,1.1, not {word!r}.") from None


def _as_text(table: "DataFrame") -> str:
    shown = table.assign(
        status=table["status"].where(table["outcome"] == "finished", table["outcome"]),
        less_secure=table["less_secure"].astype(object).map({True: "yes", False: "no"}),
    ).astype({"lines_opened": "float64", "lines_closed": "float64", "buses_split": "float64"})
    unused = {name: not shown[name].any() for name in ("lines_closed", "buses_split")}
    unused["less_secure"] = shown["less_secure"].isna().all()
    columns = {name: layout for name, layout in _SHOWN.items() if not unused.get(name)}
    return shown[list(columns)].to_string(
        index=False,
        header=[heading for heading, _ in columns.values()],
        na_rep="-",
        formatters={name: form.format for name, (_, form) in columns.items()},
    )
