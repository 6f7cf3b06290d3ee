"""Files as operators have them, each with the right answer from another tool or a separate study."""

import json
import re
import shlex

import pytest
from grids import SHARED, shared_file, shared_rows

from pydcots.cli import BAD_INPUT, main

ROWS = shared_rows("operator-cases/expected.csv")
# pandapower 3.5.6's runopp takes loss_mw as per unit, so on this net's base of 100 MVA its 0.5 MW become 50, and the
# listed cost includes burning them. This is its cost with sn_mva = 1, where the link loses what runpp says it does.
CORRECTED = {("dc-link.json", "5674.365118"): "3839.0352"}
EXTRAS = {".json": "pandapower", ".raw": "powerio", ".rawx": "powerio"}


def is_near(value, text):
    """To the digits that the reference has, or to the tolerance of the solver that found it."""
    digits = len(text.partition(".")[2])
    return value is not None and value == pytest.approx(float(text), rel=1e-5, abs=10.0**-digits if digits else 0)


def holds(claim, result, words, error):
    kind, _, pattern = claim.partition(":")
    if kind == "refuse":
        return error is not None and re.search(pattern, error, re.IGNORECASE) is not None
    if error is not None:
        return False
    if kind == "says":
        return re.search(pattern, words(), re.IGNORECASE) is not None
    path, relation, wanted = re.fullmatch(r"(?:([a-z_.]+)([=>]))?(.+)", claim).groups()
    value = result
    for key in (path or "cost").split("."):
        value = (value or {}).get(key)
    if relation == ">":
        return value is not None and value > float(wanted)
    return is_near(value, wanted) if re.fullmatch(r"-?[0-9.]+", wanted) else wanted in (value, json.dumps(value))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['file']} {row['args']}")
def test_the_answer_is_right(row, capfd, monkeypatch):
    folder = shared_file("operator-cases")
    if extra := EXTRAS.get((SHARED / row["file"]).suffix):
        pytest.importorskip(extra)
    monkeypatch.chdir(folder)
    options = shlex.split(row["args"])
    command = [options.pop(0) if options[:1] == ["solve"] else "evaluate", row["file"], *options]

    def words():
        main(command)
        return " ".join("".join(capfd.readouterr()).split())

    status = main([*command, "--json"])
    out, err = capfd.readouterr()
    result, error = (None, err) if status == BAD_INPUT else (json.loads(out), None)
    right = CORRECTED.get((row["file"], row["right"]), row["right"])
    ways = [way.split(" and ") for way in right.split(" or ")]
    assert any(all(holds(claim, result, words, error) for claim in way) for way in ways), (right, error or words())
