"""What is declared of an option."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import Any

from pydcots.options import defaults


class Group(StrEnum):
    """The headings of `--help`, in order."""

    STUDY = "The study"
    PLAN = "The plan"
    SEARCH = "The search"
    LINES = "What may be switched"
    SECURITY = "Security"
    PERIODS = "Many operating points"
    MODELS = "The paper's models"
    GRID = "The grid and its solvers"
    OUTPUT = "Output"


class Stored(Enum):
    """Whether an option is in a result's `settings`, and so in the identity of a study's run."""

    ALWAYS = auto()
    """Only for the first release's options, which every stored run lists."""
    IF_SET = auto()
    """Left out at its default, so that adding an option changes no stored run."""
    NEVER = auto()


@dataclass(frozen=True)
class Option:
    what: str
    """Its name in a message."""
    check: Callable[[str, Any], Any]
    """Takes `what` and a value, and returns the value as `Settings` holds it. A default of None is not checked."""
    default: Any
    typed_as: Any
    """What the command line makes of its text: a type, or `list[...]` for a flag that may be repeated.

    None where only Python can give it.
    """
    metavar: str | None
    group: Group
    help: str
    help_in: Mapping[str, str] = field(default_factory=dict)
    """For the commands in which it means something else."""
    unset: str = ""
    """What holds when it is left out, where its default does not say that."""
    in_python: str = ""
    """What else a function takes for it, as a sentence."""
    page: str = ""
    """Where the manual explains it."""
    flag: str | None = None
    """Where that is not its name."""
    commands: tuple[str, ...] = ("solve", "study")
    methods: tuple[str, ...] = (*defaults.METHODS, defaults.OWN_METHOD)
    """Those of `solve` that use it."""
    stored: Stored = Stored.IF_SET
    others_ignore: bool = False
    """The other methods pass over it with a note, since released programs give it to any. Otherwise they refuse it."""
    none_means: Any = None
    """The value that None stands for."""

    @property
    def reads_files(self) -> bool:
        """Whether its value may name a file that the run reads."""
        return self.group is not Group.OUTPUT and any(
            word in (self.metavar or "") for word in ("FILE", "LINES", "BUSES")
        )

    def settle(self, value: Any) -> Any:
        value = self.none_means if value is None else value
        return None if value is None and self.default is None else self.check(self.what, value)


def declare(*arguments: Any, **keywords: Any) -> Any:
    """A field of `Settings`, with the arguments of `Option`."""
    option = Option(*arguments, **keywords)
    return field(default=option.settle(option.default), metadata={"option": option})


def one_of(choices: tuple[str, ...]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}" if choices[1:] else choices[0]
