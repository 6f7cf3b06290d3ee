"""Options that cannot be used together, or that would do nothing."""

from pydcots.options import defaults
from pydcots.options.levels import LEVELS
from pydcots.options.option import one_of
from pydcots.options.settings import OPTIONS, Settings, flag_of
from pydcots.runtime.errors import InputError

# What to do instead, where `evaluate` can put a plan of the paper's methods to the same test.
_BY_EVALUATE = {
    "security": "find its plan's secure dispatch with 'evaluate --security'",
    "profile": "try its plan on the periods with 'evaluate --profile'",
    "splittable": "try a split with 'evaluate --split'",
    "closable": "try a plan that closes lines with 'evaluate --close'",
}
_OF_THE_MILP = ("switch_penalty", "gap", "bus_angle_limit")
_OF_THE_AUDIT = (
    "emergency_rating",
    "voltage_margin",
    "outages",
    "skip_outages",
    "generator_outages",
    "reactive_limits",
    "monitored",
)


def check_combination(settings: Settings, command: str) -> tuple[str, ...]:
    """Refuse options that contradict each other. Returns a note for each one that has no effect."""
    if settings.periods is not None and settings.profile is None:
        raise InputError("--periods selects rows of a profile. Give one with --profile.")
    if settings.show_period is not None and settings.profile is None:
        raise InputError("--show-period picks a row of a profile. Give one with --profile.")
    notes = _check_method(settings) if command == "solve" else []
    if command == "evaluate" and (settings.jobs or 1) > 1 and settings.profile is None and not solves_outages(settings):
        notes.append("--jobs has no effect: evaluate shares out only outages and the periods of a --profile.")
    if settings.is_set("overload_price") and not LEVELS[settings.security].prices_overloads:
        notes.append("--overload-price has no effect without --security priced.")
    if settings.max_splits is not None and settings.splittable is None:
        notes.append("--max-splits has no effect: no bus may be split without --splittable.")
    if command != "solve" and settings.splittable is not None and not settings.corrective:
        notes.append(f"--splittable has no effect: {command} tries splits only as --corrective actions.")
    if not solves_outages(settings):
        notes += [f"{flag_of(name)} has no effect with --audit off." for name in _OF_THE_AUDIT if settings.is_set(name)]
    return tuple(notes)


def solves_outages(settings: Settings) -> bool:
    return settings.audit != "off" or LEVELS[settings.security].limits_dispatch


def _check_method(settings: Settings) -> list[str]:
    method, notes = settings.method, []
    for name, option in OPTIONS.items():
        if (defaults.OWN_METHOD if settings.function else method) in option.methods or not settings.is_set(name):
            continue
        if option.others_ignore:
            notes.append(f"{flag_of(name)} has no effect on the method {method!r}.")
        else:
            instead = f", or leave it out and {_BY_EVALUATE[name]}" if name in _BY_EVALUATE else ""
            choices = one_of(tuple(repr(each) for each in option.methods if each != defaults.OWN_METHOD))
            given = flag_of(name) if option.typed_as else f"a {name}"
            raise InputError(f"The method {method!r} does not take {given}. Choose {choices}{instead}.")
    if settings.loss and settings.parameters is not None:
        notes.append("The loss has no effect: with --parameters, nothing is trained.")
    if method == "auto" and settings.parameters is None:
        idle = filter(settings.is_set, _OF_THE_MILP)
        notes += [f"{flag_of(name)} has no effect: 'auto' solves a MILP only when given --parameters." for name in idle]
    return notes
