"""Trained DC parameters, and their file."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pydcots.network import Network
from pydcots.network.case_data import Branch
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import FORMAT_VERSION, PathLike, read_document, write_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

GIVEN = "given"
"""The status of parameters that came from elsewhere."""

_KIND = "parameters"
_BY_BRANCH = ("b", "psi", "rho", "target_flow", "initial_flow", "flow")
_MAY_BE_MISSING = ("from_bus", "to_bus", "cold_b")
_BY_BUS = ("gamma", "angle")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Training:
    """DC parameters for one grid, as `train` and `make_parameters` return them.

    Arrays are in per unit of `base_mva`, by in-service branch or bus. A closed line carries b·Δθ + rho.
    """

    case: str
    release: str | None
    checksum: str
    """Of the grid at the load that the flows below are of: with a profile, its highest."""
    base_mva: float
    """The base of the arrays, which need not be the file's."""
    lines: tuple[int, ...]
    """The 1-based branch row of each entry of the arrays by branch."""
    b: Array
    """The susceptances."""
    psi: Array
    """Added to each flow where it is compared with the rating."""
    gamma: Array
    """Added to each bus's load. It is not trained, nor is rho."""
    rho: Array
    target_flow: Array
    """The AC apparent power with the sign of the active power: at the from end or, as published, the larger end."""
    initial_flow: Array
    """The DC-OPF's flow before training."""
    flow: Array
    """The DC-OPF's flow plus psi after training."""
    angle: Array
    """The DC-OPF's bus angles after training, in radians."""
    losses: tuple[float, ...]
    """At the start and after each iteration. Of given parameters: the cold ones' loss, and their own."""
    evaluations: int
    """Of the loss and its gradient."""
    gradient: str
    status: str
    """Why training ended: "converged", "stalled", "iteration_limit" or "time_limit". Or else "given"."""
    training_seconds: float
    seconds: float
    """With the baseline AC-OPF, where `train` solved one."""
    as_published: bool | None = None
    """Whether they were trained as the paper does. None for a file that does not say."""
    loss_name: str | None = None
    """Of the user's function. None for the paper's loss (8)."""
    trained_on: str = ""
    """Such as "2,850 MW of load", or "24 periods of day.csv"."""
    branch_checksum: str = ""
    """Of the branches, which the parameters serve at any load."""
    from_bus: tuple[int, ...] = ()
    """With `to_bus`: the direction in which each line's flow counts. Parallel lines all point the same way."""
    to_bus: tuple[int, ...] = ()
    cold_b: Array | None = None
    """The susceptances before training. A file may lack them, as it may the five fields before."""
    _grid_file: Path | None = None
    """Not stored. It keeps `save` from overwriting the grid."""

    @property
    def initial_loss(self) -> float:
        """Before training. Loss (8) is in per unit squared."""
        return self.losses[0]

    @property
    def loss(self) -> float:
        """After training."""
        return self.losses[-1]

    def __repr__(self) -> str:
        return f"<Training {self.case!r}: loss {self.initial_loss:.3g} to {self.loss:.3g}, {self.status}>"

    def to_dict(self) -> dict[str, Any]:
        """The summary that `pydcots train --json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "status": self.status,
            "seconds": self.seconds,
            "case": self.case,
            "release": self.release,
            "gradient": self.gradient,
            "initial_loss": self.initial_loss,
            "loss": self.loss,
            "loss_name": self.loss_name,
            "trained_on": self.trained_on,
            "iterations": 0 if self.status == GIVEN else len(self.losses) - 1,
            "evaluations": self.evaluations,
            "training_seconds": self.training_seconds,
        }

    def line_table(self) -> "DataFrame":
        """The parameters in per unit, with the cold b, and the AC and DC flows in MVA, by 1-based branch row."""
        from pandas import DataFrame, Index

        columns = {"from_bus": self.from_bus or None, "to_bus": self.to_bus or None}
        parameters = {
            "cold_b": np.nan if self.cold_b is None else self.cold_b,
            "b": self.b,
            "psi": self.psi,
            "rho": self.rho,
        }
        flows = {f"{name}_mva": self.base_mva * getattr(self, name) for name in ("target_flow", "initial_flow", "flow")}
        return DataFrame({**columns, **parameters, **flows}, index=Index(self.lines, name="line"), copy=True)

    def plot(self) -> "Figure":
        """Draw the loss by iteration, and each line's error before and after, without pyplot."""
        from pydcots.training.plot import plot_fit

        flows = (self.base_mva * flow for flow in (self.target_flow, self.initial_flow, self.flow))
        return plot_fit(self.losses, *flows)

    def save(self, path: PathLike) -> None:
        """Write a JSON file that `load_parameters` reads.

        Args:
            path: The file to write. One that exists is replaced.

        Raises:
            InputError: The path cannot be written, or is the grid's own file.
        """
        write_document(path, _KIND, encode_training(self), inputs=[self._grid_file])


def load_parameters(path: PathLike) -> Training:
    """Read what `Training.save` or `pydcots train --output` wrote.

    Args:
        path: The file of parameters.

    Returns:
        The parameters, which `solve` takes for any load on the branches that they were trained on.

    Raises:
        InputError: The file cannot be read, is of another kind or a newer version, or is damaged.
    """
    return decode_training(read_document(path, _KIND), str(path))


def branch_checksum(network: Network) -> str:
    """Of the branches in service: their rows, ends, impedances and taps. Ratings are no part of it."""
    rows = network.branches.row[network.as_given()]
    table = network.source.branch[rows - 1][:, [Branch.FROM, Branch.TO, Branch.R, Branch.X, Branch.TAP, Branch.SHIFT]]
    table[:, 2:4] /= network.source.base_mva
    table[table[:, 4] == 0, 4] = 1.0
    text = " ".join(
        f"{value:z.6g}" if value % 1 else f"{value:z.0f}" for value in (*rows, *table.ravel(), *network.buses.number)
    )
    return hashlib.sha256(text.encode()).hexdigest()


def require_same_grid(training: Training, network: Network) -> None:
    """At any load. A file with no checksum of its branches is taken at its name's word."""
    same = (
        training.branch_checksum == branch_checksum(network)
        if training.branch_checksum
        else training.case == network.name
    )
    if training.checksum != network.checksum and not same:
        raise InputError(
            f"The parameters were trained on {_describe(training.case, training.release, training.checksum)}, not on "
            f"{_describe(network.name, network.release, network.checksum)}. They serve any load, but only "
            "on the same branches: train again on this grid."
        )
    if training.lines != tuple(network.branches.row[network.as_given()]) or len(training.gamma) != len(network.buses):
        raise InputError(f"The parameters do not cover the lines and buses of {network.name}.")


def on_base(training: Training, base_mva: float) -> Training:
    """The same parameters and flows, in per unit of another base."""
    ratio = training.base_mva / base_mva
    powers = {name: ratio * getattr(training, name) for name in (*_BY_BRANCH, "gamma")}
    powers["cold_b"] = None if training.cold_b is None else ratio * training.cold_b
    return replace(training, base_mva=base_mva, losses=tuple(ratio**2 * loss for loss in training.losses), **powers)


def encode_training(training: Training) -> dict[str, Any]:
    """Everything, as JSON values from which `decode_training` restores it exactly."""
    values = {field.name: getattr(training, field.name) for field in fields(training) if field.name[0] != "_"}
    lists = {name: np.asarray(values[name]).tolist() for name in (*_BY_BRANCH, *_BY_BUS, "lines", "losses")}
    lists |= {name: None if values[name] is None else np.asarray(values[name]).tolist() for name in _MAY_BE_MISSING}
    return values | lists


def decode_training(stored: Mapping[str, Any], source: str = "The file") -> Training:
    def read(name: str, kind: Any) -> Any:
        if not isinstance(stored, Mapping) or name not in stored or not isinstance(stored[name], kind):
            raise InputError(f"{source} holds damaged parameters: {name!r} is missing or of the wrong type.")
        return stored[name]

    def numbers(name: str, like: str | None = None) -> list[Any]:
        values = read(name, list)
        if not all(map(_is_finite_number, values)):
            raise InputError(f"{source} holds damaged parameters: {name!r} is not a list of finite numbers.")
        if like and len(values) != len(read(like, list)):
            raise InputError(f"{source} holds damaged parameters: {name!r} and {like!r} differ in length.")
        return values

    if not numbers("losses"):
        raise InputError(f"{source} holds damaged parameters: 'losses' is empty.")
    scalars = {name: read(name, int | float) for name in ("base_mva", "training_seconds", "seconds")}
    if not all(map(_is_finite_number, scalars.values())):
        raise InputError(f"{source} holds damaged parameters: its base or its times are not finite.")
    if scalars["base_mva"] <= 0:
        raise InputError(f"{source} holds damaged parameters: 'base_mva' is not above zero.")
    values: dict[str, Any] = {
        **scalars,
        **{name: read(name, str) for name in ("case", "checksum", "gradient", "status")},
        **{name: np.array(numbers(name, "lines"), dtype=float) for name in _BY_BRANCH},
        **{name: np.array(numbers(name, "gamma"), dtype=float) for name in _BY_BUS},
        **{name: tuple(numbers(name)) for name in ("lines", "losses")},
    }
    optional = {"as_published": bool | None, "loss_name": str | None, "trained_on": str, "branch_checksum": str}
    values |= {name: read(name, kind) for name, kind in optional.items() if name in stored}
    values |= {name: tuple(numbers(name, "lines")) for name in _MAY_BE_MISSING if stored.get(name)}
    if "cold_b" in values:
        values["cold_b"] = np.array(values["cold_b"], dtype=float)
    return Training(release=read("release", str | None), evaluations=read("evaluations", int), **values)


def _is_finite_number(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else type(value) is int and abs(value) < 2**63


def _describe(name: str, release: str | None, checksum: str) -> str:
    return f"{name} ({f'PGLib {release}, ' if release else ''}checksum {checksum[:8]})"
