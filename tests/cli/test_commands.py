import json
import re
import shutil
from pathlib import Path

import pytest

import pydcots
from pydcots.api import pipeline
from pydcots.cli import main


@pytest.fixture(autouse=True)
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYDCOTS_PGLIB_DIR", str(tmp_path))  # so that nothing can be downloaded
    return Path(shutil.copyfile(pydcots.load_case("case5_pjm").source.path, "grid.m"))


@pytest.fixture
def run(capfd):
    def run_command(line, status=0):
        code = main(line.split())
        printed = capfd.readouterr()
        assert code == status, printed.err
        return printed

    return run_command


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr(pipeline, "start_engine", lambda *_, **__: pytest.fail("the solve began"))


def test_evaluate_prints_the_answer_and_nothing_else_when_piped(run):
    printed = run("evaluate case5_pjm --open 5")
    assert "PGLib v23.07" in printed.out
    assert "Opening 1 line saves" in printed.out
    assert "open    line 5 (bus 3 to 4)" in printed.out
    assert printed.err == ""


def test_a_bad_verdict_is_still_a_result(run):
    answer = json.loads(run("evaluate grid.m --open 1,4 --json").out)
    assert (answer["status"], answer["cost"], answer["opened"]) == ("no_ac_solution", None, [1, 4])


def test_train_then_solve_then_report(run):
    trained = json.loads(run("train grid.m --max-iter 3 --output parameters.json --json").out)
    assert {"format_version", "status", "seconds", "initial_loss", "evaluations", "training_seconds"} < trained.keys()
    solve = "solve grid.m --method o-dc --switch-penalty 1 --parameters parameters.json"
    solved = json.loads(run(f"{solve} --json --tables out --output out/result.json").out)
    assert solved["training"]["loss"] == trained["loss"]
    assert "will not be overwritten" in run(f"{solve} --report parameters.json", status=2).err
    Path("grid.m").unlink()
    assert json.loads(run("report out/result.json --json --report page.html --write-case switched.m").out) == solved
    assert solved["verdict"] in Path("page.html").read_text(encoding="utf-8")
    assert pydcots.evaluate("switched.m").cost == pytest.approx(solved["cost"])
    assert {path.name for path in Path("out").iterdir()} == {
        "result.json",
        "actions.csv",
        "constraints.csv",
        "buses.csv",
        "generators.csv",
        "branches.csv",
        "outages.csv",
    }


def test_training_as_published_is_that_of_solve(run):
    def loss(line):
        answer = json.loads(run(f"{line} --max-iter 1 --json").out)
        return (answer.get("training") or answer)["initial_loss"]

    published = loss("train grid.m --as-published")
    assert published == loss("solve grid.m --method o-dc --as-published --switch-penalty 1 --audit off")
    assert published != loss("train grid.m")


def test_train_prints_its_losses(run):
    assert "stopped at the iteration limit after 1 iteration" in run("train grid.m --max-iter 1").out


def test_the_flags_reach_the_run(run):
    flags = "--method c-dc --time-limit 70 --gap 0.5 --bus-angle-limit 40 --max-open 1 --as-published --audit off"
    flags += " --switch-penalty 5 --switch-penalty 1% --switchable 1-2,3:4 --keep-closed 4 --keep-closed 2 --log"
    printed = run(f"solve grid.m {flags} --json")
    expected = {"method": "c-dc", "time_limit": 70, "gap": 0.5, "bus_angle_limit": 40, "max_open": 1, "audit": "off"}
    expected |= {"as_published": True, "switch_penalty": ["5", "1%"], "switchable": [1, 2, 5], "keep_closed": [2, 4]}
    assert expected.items() <= json.loads(printed.out)["settings"].items()
    assert "] baseline\n" in printed.err


def test_help_groups_the_flags(run):
    sections = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", run("solve --help").out, re.M))
    assert "--skip-outages" in sections["Security"]
    assert "--json" in sections["Output"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve case5_pjn", "case5_pjm"),
        ("solve case5_pjm@21.07 --pglib-dir my_grids", "my_grids"),
        ("solve missing.m", "missing.m"),
        ("solve grid.m --method odc", "Did you mean 'o-dc'"),
        ("solve grid.m --time-limit nan", "time limit"),
        ("solve grid.m --time-limit soon", "--time-limit"),
        ("solve grid.m --switch-penalty lots", "switch penalty"),
        ("solve grid.m --method o-dc --parameters missing.json", "missing.json"),
        ("solve grid.m --metod dc", "--method"),
        ("evaluate grid.m --open 7", "numbered 1 to 6"),
        ("evaluate grid.m --open 1.5", "--open takes 1-based branch rows"),
        ("evaluate grid.m --open 3-1", "runs backwards"),
        ("evaluate grid.m --open 1-999999999", "more lines than"),
        ("evaluate grid.m --open 2 --close 2", "both to open and to close"),
        ("evaluate grid.m --profile missing.csv", "missing.csv"),
        ("evaluate grid.m --costs missing.csv", "missing.csv"),
        ("evaluate grid.m --outages 9", "9"),
        ("evaluate grid.m --engine powermodels --conventions matpower", "its own conventions"),
        ("solve grid.m --method dc --security n-1", "evaluate --security"),
        ("solve grid.m --min-kv 300 --max-kv 200", "above the highest"),
        ("solve grid.m --start-from missing.json", "missing.json"),
        ("solve grid.m --method c-dc --write-model model.txt", ".lp"),
        ("solve grid.m --method c-dc --write-model nowhere/model.lp", "does not exist"),
        ("solve grid.m --method c-dc --write-model a.lp --output a.lp", "--output and --write-model would both write"),
        ("report grid.m", "not a pydcots result file"),
        ("solve grid.m --output grid.m", "will not be overwritten"),
        ("evaluate grid.m --write-case ./grid.m", "will not be overwritten"),
        ("train grid.m --output grid.m", "will not be overwritten"),
        ("solve grid.m --report nowhere/page.html", "does not exist"),
        ("solve grid.m --write-case switched.mat", "name it switched.m"),
        ("solve grid.m --report .", "is a folder"),
        ("solve grid.m --tables grid.m", "is a file"),
        ("solve grid.m --tables nowhere/tables", "does not exist"),
        ("solve grid.m --output same --report ./same", "--output and --report would both write"),
        ("solve grid.m --tables same --report same", "--tables and --report would both write"),
        ("solve grid.m --tables out --output out/buses.csv", "--tables and --output would both write"),
    ],
)
def test_bad_input_is_named_before_any_work(run, grid, no_solving, line, cause):
    before = grid.read_bytes()
    printed = run(f"{line} --json", status=2)
    assert cause in printed.err
    assert printed.out == ""
    assert list(Path().iterdir()) == [grid]
    assert grid.read_bytes() == before


@pytest.mark.parametrize(
    ("flag", "content"),
    [
        ("--profile", "load\n1\n"),
        ("--costs", "bus,id,c2,c1,c0\n1,1,0,1,0\n1,2,0,1,0\n3,1,0,1,0\n4,1,0,1,0\n5,1,0,1,0\n"),
        ("--start-from", '{"opened": [5]}'),
        *[(flag, "5\n") for flag in ("--outages", "--skip-outages", "--switchable", "--keep-closed", "--closable")],
    ],
)
def test_no_file_that_an_option_reads_is_overwritten(run, no_solving, flag, content):
    Path("buses.csv").write_text(content)
    for output in ("--output buses.csv", "--tables ."):
        assert "is an input of this run" in run(f"solve grid.m {flag} buses.csv {output}", status=2).err


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_the_input_is_known_under_another_name(run, grid, no_solving, link):
    link(Path("other.m"), grid)
    assert "will not be overwritten" in run("solve grid.m --write-case other.m", status=2).err


def test_a_file_that_fails_late_costs_neither_the_answer_nor_the_other_files(run, monkeypatch):
    Path("gone").mkdir()
    start = pipeline.start_engine
    monkeypatch.setattr(pipeline, "start_engine", lambda name, **_: Path("gone").rmdir() or start(name))
    printed = run("evaluate grid.m --open 5 --output gone/result.json --write-case switched.m", status=2)
    assert "Opening 1 line saves" in printed.out
    assert "gone does not exist" in printed.err
    assert Path("switched.m").exists()


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (pydcots.MissingDependencyError("Install it."), 2, "Error: Install it.\n"),
        (pydcots.InputError("bus \x1b[2J\nnext"), 2, "Error: bus \\x1b[2J\nnext\n"),
        (pydcots.SolverError("It died."), 1, "Error: It died.\n"),
        (MemoryError(), 1, "Error: out of memory.\n"),
        (KeyError("x"), 1, "Error: KeyError: 'x'\nSet PYDCOTS_DEBUG=1 to see where it happened.\n"),
    ],
)
def test_a_failure_is_a_message_and_a_status(run, monkeypatch, error, status, message):
    def fail(*_, **__):
        raise error

    monkeypatch.delenv("PYDCOTS_DEBUG", raising=False)
    monkeypatch.setattr(pipeline, "start_engine", fail)
    assert run("evaluate grid.m", status) == ("", message)
