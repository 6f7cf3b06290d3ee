"""How an answer was reached and checked."""

from pydcots.engines.protocol import SolverStatus
from pydcots.engines.verification import TOLERANCE
from pydcots.outcome.outcome import Outcome
from pydcots.report.amounts import Money, count, duration
from pydcots.runtime.progress import STARTING_JULIA
from pydcots.training.result import Training

_ENDINGS: dict[str, str] = {
    SolverStatus.OPTIMAL: "solved its model to optimality, within the gap",
    SolverStatus.LOCALLY_OPTIMAL: "reached a local optimum, which proves no bound",
    SolverStatus.INFEASIBLE: "proved its model infeasible",
    SolverStatus.NO_SOLUTION_FOUND: "gave up without a solution, which proves nothing",
    SolverStatus.TIME_LIMIT: "stopped at the time limit",
    SolverStatus.NODE_LIMIT: "stopped at the node limit",
    SolverStatus.SOLVER_ERROR: "stopped by an error in the solver",
    SolverStatus.INTERRUPTED: "was interrupted",
    "iteration_limit": "stopped at the iteration limit",
    "stalled": "levelled off",
    "search_spent": "ran out of moves that save more",
    "plans_spent": "tried all the plans that it was given",
    "no_start": "did not start, since no first dispatch was found",
}


def run_facts(result: Outcome) -> dict[str, str]:
    """By heading."""
    facts = {
        "AC check": ac_check(result),
        "Search": ending(result.termination) if result.termination else "",
        "Procedure": _procedure(result),
        "Switching model": _switching_model(result),
        "Training": _training(result.training) if result.training else "",
        "Time": _time(result),
    }
    return {heading: fact for heading, fact in facts.items() if fact}


def ending(termination: str) -> str:
    return _ENDINGS.get(termination, f"ended as {termination}")


def training_effort(training: Training) -> str:
    if training.status == "given":
        return "not trained here: the parameters were given"
    effort = f"{count(len(training.losses) - 1, 'iteration')}, {count(training.evaluations, 'evaluation')}"
    return f"{_ENDINGS.get(training.status, training.status)} after {effort}"


def fails_check(result: Outcome) -> bool:
    return result.violation is not None and not result.violation.amount <= TOLERANCE


def ac_check(result: Outcome) -> str:
    worst = result.violation
    if worst is None:
        return ""
    if worst.amount == 0:
        return "no violation"
    unit = "rad" if "angle" in worst.constraint else "p.u."
    alarm = f", ABOVE the tolerance of {TOLERANCE:.0e}" if fails_check(result) else ""
    return f"largest violation {worst.amount:.1e} {unit} ({worst.constraint}, {worst.element}){alarm}"


def _time(result: Outcome) -> str:
    seconds = dict(result.phase_seconds)
    wait = f", after {duration(seconds.pop(STARTING_JULIA))} to start Julia" if STARTING_JULIA in seconds else ""
    phases = ", ".join(f"{phase} {duration(each)}" for phase, each in seconds.items())
    return duration(result.seconds) + (f" ({phases})" if phases else "") + wait


def _procedure(result: Outcome) -> str:
    if result.method not in ("o-dc", "c-dc") or not result.candidates:
        return ""
    plans = len(result.candidates)
    cheapest = ", and the cheapest on AC is reported" if plans > 1 and result.cost is not None else ""
    if not result.settings.get("as_published"):
        return f"a pool of {count(plans, 'plan')} was priced{cheapest}; --as-published takes only the MILP's best"
    penalties = f" for each of {plans:,} penalties" if plans > 1 else ""
    procedure = f"the MILP's best plan{penalties}{cheapest}"
    if _trained_as_published(result):
        return f"as published: {procedure}"
    return f"{procedure}; the paper's procedure, but with parameters that are not known to be trained as it does"


def _trained_as_published(result: Outcome) -> bool:
    """Older parameters do not say. They were, if the run trained them itself."""
    if result.training is None or result.training.as_published is None:
        return result.settings.get("parameters") is None
    return result.training.as_published


def _switching_model(result: Outcome) -> str:
    money = Money.of(result)
    amounts = {
        "generation cost": None if result.method == "auto" else result.objective,  # auto's is the cost after
        "switch penalty": result.switch_penalty,
        "bound with penalties" if result.switch_penalty else "lower bound": result.bound,
    }
    return ", ".join(f"{name} {money.nonzero(amount)} $/h" for name, amount in amounts.items() if amount is not None)


def _training(training: Training) -> str:
    loss = f"loss {training.loss_name}" if training.loss_name else "loss"
    on = f", on {training.trained_on}" if training.trained_on else ""
    return f"{loss} {training.initial_loss:.3g} to {training.loss:.3g}, {training_effort(training)}{on}"
