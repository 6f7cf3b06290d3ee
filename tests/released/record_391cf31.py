"""Writes files_391cf31/: that release's interface, and its results with outages, periods and closed lines.

    git worktree add ../released 391cf31
    PYTHONPATH=../released python tests/released/record_391cf31.py

No test runs it. The files are that release's own bytes, but that the folder of the grids becomes /grids.
"""

import json
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from released_calls import DAY, FILES, GRIDS, LATER_FILES, LATER_STUDIES, TOWER, interface

import pydcots


def write_results(folder: Path) -> None:
    plain, secure = GRIDS / "plain.m", {"security": "n-1", "emergency_rating": 3}
    results = {
        "audited": pydcots.solve(plain, jobs=1),
        "closed_line": pydcots.solve(plain, closable="all", max_open=0, jobs=1),
        "no_worse": pydcots.solve(plain, security="no-worse", closable=[5], jobs=1),
        "secure": pydcots.evaluate(plain, security="n-1", emergency_rating=1.2),
        "insecure": pydcots.evaluate(plain, opened=[3], **secure),
        "listed_outages": pydcots.evaluate(plain, closed=[5], outages=TOWER, skip_outages=[1]),
        "periods": pydcots.solve(plain, profile=DAY, jobs=1),
        "secure_periods": pydcots.evaluate(plain, closed=[5], profile=DAY, **secure),
    }
    folder.mkdir()
    for name, result in results.items():
        result.save(folder / f"{name}.json")
    for name in ("secure", "periods"):
        results[name].write_tables(folder / name)


def main() -> None:
    shutil.rmtree(LATER_FILES, ignore_errors=True)
    LATER_FILES.mkdir()
    write_results(LATER_FILES / "results")
    for cases, options in LATER_STUDIES:
        pydcots.run_study(cases, folder=LATER_FILES / "study", **options)
    shutil.rmtree(LATER_FILES / "study" / ".locks")
    with TemporaryDirectory() as scratch:
        described = interface(shutil.copytree(FILES / "study", Path(scratch, "study")))
    (LATER_FILES / "interface.json").write_text(json.dumps(described) + "\n")
    for path in LATER_FILES.rglob("*.json"):
        path.write_text(path.read_text().replace(str(GRIDS), "/grids"))


if __name__ == "__main__":
    main()
