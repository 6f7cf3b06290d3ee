"""Set-up and its commands. Nothing here downloads: juliapkg's `resolve` is a dry run, or is replaced."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

import pydcots
from pydcots.cli import main
from pydcots.engines import powermodels
from pydcots.engines.embedded import EmbeddedEngine
from pydcots.engines.powermodels import installation
from pydcots.engines.protocol import Incumbent, SolverStatus, SwitchingOutcome

pytestmark = pytest.mark.usefixtures("no_julia")


@pytest.fixture
def juliapkg():
    if installation.find_spec("juliacall") is None:
        pytest.skip("juliacall is not installed")
    return pytest.importorskip("juliapkg")


@pytest.mark.parametrize(
    "command",
    ["julia check", "solve case5_pjm__api --engine powermodels", "evaluate case5_pjm__api --engine powermodels"],
)
def test_without_julia_the_commands_say_what_to_run(capsys, tmp_path, command):
    assert main(command.split()) == 2
    printed = capsys.readouterr()
    assert (printed.out, "`pydcots julia install`" in printed.err) == ("", True)
    assert {path.name for path in (tmp_path / "julia").rglob("*")} <= {"lock.pid"}


@pytest.mark.parametrize("command", ["check", "install"])
def test_without_juliacall_the_message_names_it(monkeypatch, capsys, command):
    monkeypatch.setattr(installation, "find_spec", lambda name: None)
    assert main(["julia", command]) == 2
    assert "pip install juliacall" in capsys.readouterr().err


def test_juliapkg_finds_the_requirements_whatever_the_users_folder_holds(juliapkg, tmp_path, monkeypatch):
    (tmp_path / "juliapkg.json").write_text('{"julia": "=1.6.0"}')
    monkeypatch.syspath_prepend(tmp_path)
    before = sys.path[:]
    with installation._installed_packages_only():
        files = juliapkg.deps.deps_files()
        julia, packages = juliapkg.deps.find_requirements()
    assert sys.path == before
    assert Path(pydcots.__file__).with_name("juliapkg.json") in map(Path, files)
    assert {"PowerModels", "Juniper", "PythonCall"} <= {package.name for package in packages}
    assert juliapkg.compat.Version.parse("1.11.0") in julia


def test_only_install_resolves_for_real(juliapkg, monkeypatch):
    calls = []
    monkeypatch.setattr(juliapkg, "resolve", lambda **options: calls.append(options) or True)
    installation.require_julia()
    installation.install()
    assert calls == [{"dry_run": True}, {"force": True}]


@pytest.mark.parametrize(
    ("error", "cause"),
    [(OSError("no route"), "no route"), (subprocess.CalledProcessError(1, "script"), "package manager failed")],
)
def test_a_failed_install_names_its_cause(juliapkg, monkeypatch, capsys, error, cause):
    def resolve(**options):
        raise error

    monkeypatch.setattr(juliapkg, "resolve", resolve)
    assert main(["julia", "install"]) == 1
    assert cause in capsys.readouterr().err


@pytest.fixture
def record_set_up(juliapkg, tmp_path, monkeypatch):
    """Leaves the record that juliapkg keeps of an installation. Its own code reads that; there is no Julia."""
    deps, state = juliapkg.deps, juliapkg.state
    monkeypatch.setattr(deps, "julia_version", lambda executable: "1.11.0")
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def record(**settings):
        state.reset_state()
        with installation._installed_packages_only():
            files = {name: {"timestamp": Path(name).stat().st_mtime} for name in deps.deps_files()}
        julia = {"executable": "stand-in", "version": "1.11.0", "libjulia": "", "bindir": "", "deps_files": files}
        usual = {"meta_version": deps.META_VERSION, "dev": False, "offline": False, "override_executable": None}
        deps.save_meta(julia | usual | settings)

    before = dict(state.STATE)
    yield record
    state.STATE.update(before)


@pytest.fixture(params=[errno.EACCES, errno.EROFS])
def read_only(request, juliapkg, monkeypatch):
    """File modes would not stop root, so the lock is refused as the system would refuse it."""

    def refuse(path):
        raise OSError(request.param, os.strerror(request.param), path)

    monkeypatch.setattr(juliapkg.deps, "FileLock", refuse)
    monkeypatch.setattr(os, "access", lambda path, mode: False)


def test_juliacall_is_told_where_the_installed_julia_is(record_set_up, tmp_path):
    record_set_up()
    expected = {"PYTHON_JULIACALL_EXE": "stand-in", "PYTHON_JULIACALL_PROJECT": str(tmp_path / "julia")}
    assert installation._ask_juliapkg() == expected


def test_a_read_only_environment_is_used_as_it_is(record_set_up, read_only, tmp_path):
    test_juliacall_is_told_where_the_installed_julia_is(record_set_up, tmp_path)


@pytest.mark.parametrize("action", [installation.require_julia, installation.install])
def test_a_read_only_environment_that_needs_setting_up_says_who_can(record_set_up, read_only, action):
    record_set_up(version="1.10.3")
    with pytest.raises(pydcots.MissingDependencyError, match=r"its owner.*PYTHON_JULIAPKG_PROJECT"):
        action()


@pytest.mark.parametrize(
    ("installed_with", "advice"),
    [
        ({"override_executable": "/opt/julia"}, "PYTHON_JULIAPKG_EXE=/opt/julia, which must stay"),
        ({"offline": True}, "PYTHON_JULIAPKG_OFFLINE=yes, which must stay"),
        ({"version": "1.10.3"}, "out of date"),
    ],
)
def test_what_changed_since_the_installation_is_named(record_set_up, installed_with, advice):
    del os.environ["PYTHON_JULIAPKG_OFFLINE"]
    record_set_up(**installed_with)
    with pytest.raises(pydcots.MissingDependencyError, match=advice):
        installation.require_julia()


def test_install_leaves_the_users_own_environment_alone(stand_in, monkeypatch, capsys):
    assert main(["julia", "install"]) == 2
    assert "that you manage" in capsys.readouterr().err
    monkeypatch.delenv("PYTHON_JULIACALL_EXE")
    assert main(["julia", "check"]) == 2
    assert "or neither" in capsys.readouterr().err


def test_install_ends_by_loading_julia(stand_in, monkeypatch, capsys):
    monkeypatch.setattr(installation, "install", lambda: None)
    assert main(["julia", "install"]) == 0
    assert capsys.readouterr().out.splitlines()[1:3] == [
        "julia stand-in",
        "Julia is set up. Confirm its results with `pydcots julia check`.",
    ]


def test_check_fails_every_problem_of_a_stand_in_that_solves_nothing(stand_in, capsys):
    assert main(["julia", "check"]) == 1
    printed = capsys.readouterr()
    assert printed.out.count("FAILED") == 7
    assert "AC-OPF, AC-OPF price at bus 2, DC-OTS, LPAC-OTS, QC-OTS, AC-OTS, C-DC-OTS" in printed.err


@pytest.mark.parametrize(("failure", "cause"), [("raise", "was told to fail"), ("crash", "signal 9")])
def test_check_reports_every_problem_that_breaks(stand_in, capsys, failure, cause):
    stand_in.behave(f"{failure} on juniper")
    assert main(["julia", "check"]) == 1
    causes = dict(part.split(": ", 1) for part in capsys.readouterr().err.split("\n\n")[1:])
    assert [problem for problem, text in causes.items() if cause in text] == ["LPAC-OTS", "QC-OTS", "AC-OTS"]
    assert causes["C-DC-OTS"].startswith("No plan found")


class EmbeddedStandInThatConfusesQcWithAc(EmbeddedEngine):
    def switching(self, network, formulation, rules, limits):
        return super().switching(network, "ac" if formulation == "qc" else formulation, rules, limits)


class EmbeddedStandInThatStopsAtAllClosed(EmbeddedEngine):
    """A local optimum of AC-OTS, at which a sound solver may stop."""

    error = 1.0

    def switching(self, network, formulation, rules, limits):
        if formulation != "ac":
            return super().switching(network, formulation, rules, limits)
        found = self.ac_opf(network, network.all_closed()).solution
        plan = Incumbent(closed=found.closed, p=found.p, flow=found.s_from.real, objective=self.error * found.cost)
        return SwitchingOutcome(SolverStatus.LOCALLY_OPTIMAL, (plan,))


class EmbeddedStandInThatGivesItsAcPlanTheWrongCost(EmbeddedStandInThatStopsAtAllClosed):
    error = 0.99


@pytest.mark.parametrize(
    ("stand_in_engine", "status", "agreeing"),
    [
        (EmbeddedStandInThatStopsAtAllClosed, 0, 7),
        (EmbeddedStandInThatGivesItsAcPlanTheWrongCost, 1, 6),
        (EmbeddedStandInThatConfusesQcWithAc, 1, 6),
    ],
)
def test_check_compares_values(monkeypatch, capsys, stand_in_engine, status, agreeing):
    monkeypatch.setitem(vars(powermodels), "PowerModelsEngine", stand_in_engine)
    assert main(["julia", "check"]) == status
    assert capsys.readouterr().out.count("  ok\n") == agreeing


def test_juliapkg_is_found_where_juliacall_is_installed_apart_from_it(juliapkg, stand_in, monkeypatch, capsys):
    monkeypatch.delenv("PYTHON_JULIACALL_EXE")
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT")
    assert main(["julia", "check"]) == 2
    assert "are not set up" in capsys.readouterr().err
