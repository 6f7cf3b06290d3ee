"""The paper's six methods: solve a switching model, then check on AC what it proposes."""

from dataclasses import replace
from os import PathLike as OsPathLike
from typing import cast

import numpy as np

from pydcots.engines.protocol import Formulation, SolverLimits
from pydcots.methods.ac_checks import AcChecks
from pydcots.methods.custom_dc import CustomDcSwitching
from pydcots.methods.penalty_sweep import penalties_in_dollars, sweep_penalties
from pydcots.methods.run import Plan, Run
from pydcots.network import Network
from pydcots.network.linearisation import linearise_costs
from pydcots.network.switching_grid import for_switching_model
from pydcots.options.settings import Settings
from pydcots.runtime.errors import InputError, PydcotsError
from pydcots.runtime.files import PathLike, write_atomically
from pydcots.runtime.interrupts import uninterrupted
from pydcots.training.gradients import require_gradient
from pydcots.training.result import GIVEN, Training, load_parameters, require_same_grid

_TRAINED_METHODS = ("auto", "o-dc")
_MODEL_FILES = (".lp", ".mps")
_TRAINING_SHARE = 0.4  # of the time limit: more fits a large grid better, and leaves its MILPs less
_LARGE_SHIFT = np.radians(15)  # a phase shifter set this far moves much of its line's flow; smaller ones are common


def prepare_training(
    network: Network, settings: Settings, parameters: Training | PathLike | None, notes: list[str]
) -> Training | None:
    """Check, before any solve, the model file's name, and that the given parameters fit or training can run."""
    if settings.write_model and settings.write_model.suffix.lower() not in _MODEL_FILES:
        raise InputError(f"Cannot tell a format from the name {settings.write_model}. End it in .lp or .mps.")
    if parameters is None:
        if settings.method in _TRAINED_METHODS:
            require_gradient(settings.gradient)
        return None
    if not isinstance(parameters, Training | str | OsPathLike):
        raise InputError(f"The parameters must be a Training or the path of one, not a {type(parameters).__name__}.")
    training = parameters if isinstance(parameters, Training) else load_parameters(parameters)
    require_same_grid(training, network)
    if training.checksum != network.checksum:
        load = network.buses.pd.sum() * network.base_mva
        how = "made for" if training.status == GIVEN else "trained on"
        notes.append(
            f"The parameters were {how} {training.case} at {training.trained_on or 'another load'}, and their loss is "
            f"the one found there. This grid has the same branches, and {load:,.6g} MW of load."
        )
    if settings.as_published and not training.as_published:
        doubt = "were not" if training.as_published is False else "do not say whether they were"
        notes.append(f"The parameters {doubt} trained as published. Only the switching follows the paper for certain.")
    return training


def solve_paper_method(run: Run) -> Plan:
    method, checks = run.settings.method, AcChecks(run)
    grid, warnings = for_switching_model(run.network, exact=method == "ac" and run.engine.name == "embedded")
    if method in ("dc", "c-dc", "o-dc") and (shifted := int((abs(grid.branches.shift) > _LARGE_SHIFT).sum())):
        warnings += (
            f"The DC model leaves out phase shifts, which the AC check includes. They exceed "
            f"{np.degrees(_LARGE_SHIFT):.0f}° on {shifted:,} of the branches.",
        )
    plan = _solve_model5(run, checks) if method in ("c-dc", "o-dc") else _solve_formulation(run, checks, grid)
    return replace(plan, notes=(*warnings, *plan.notes))


def _solve_model5(run: Run, checks: AcChecks) -> Plan:
    settings = run.settings
    training = (run.trained or _train(run, checks)) if settings.method == "o-dc" else None
    model = CustomDcSwitching(
        run.network,
        run.engine,
        run.rules,
        checks.base,
        training,
        bus_angle_limit=settings.bus_angle_limit,
        as_published=settings.as_published,
    )
    plan = sweep_penalties(run, model, checks)
    notes = plan.notes
    if training and not run.trained and training.status == "time_limit":
        notes += (f"The time limit ended training after {len(training.losses) - 1} iterations.",)
    if path := settings.write_model:
        penalty = penalties_in_dollars(run, checks.base.cost)[0] if plan.switch_penalty is None else plan.switch_penalty
        try:
            with uninterrupted():
                write_atomically(path, model.as_text(penalty, path.suffix.lower()))
            notes += (f"{path} holds the MILP for the switch penalty of {penalty:,.6g} $/h.",)
        except (PydcotsError, OSError) as error:  # no reason to lose the plan as well
            notes += (f"The MILP was not written. {error}",)
    return replace(plan, training=training, notes=notes)


def _train(run: Run, checks: AcChecks) -> Training:
    from pydcots.training.fit import train_parameters

    with run.progress.phase("training"):
        return train_parameters(
            run.network,
            checks.base,
            gradient=run.settings.gradient,
            max_iter=run.settings.max_iter,
            deadline=run.deadline.share(_TRAINING_SHARE),
            bus_angle_limit=run.settings.bus_angle_limit,
            as_published=run.settings.as_published,
            measure=run.settings.loss,
            report=run.progress.update,
        )


def _solve_formulation(run: Run, checks: AcChecks, grid: Network) -> Plan:
    """The model's own best plan, whatever AC says of it."""
    formulation = cast(Formulation, run.settings.method)
    with run.progress.phase("switching"):
        if formulation == "dc":
            grid = linearise_costs(grid).network
        limits = SolverLimits(time_limit=checks.time_for_search(), gap=run.settings.gap)
        outcome = run.engine.switching(grid, formulation, run.rules, limits)
    notes = (outcome.detail,) if outcome.detail else ()
    if not outcome.incumbents:
        return Plan(dispatch=None, termination=outcome.status, bound=outcome.bound, notes=notes)
    return replace(checks.plan(checks.check(outcome.incumbents[0], outcome, required=True)), notes=notes)
