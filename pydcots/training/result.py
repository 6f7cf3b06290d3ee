"""Trained DC parameters, and their file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from pydcots.network import Network
from pydcots.runtime.arrays import Array
from pydcots.runtime.errors import InputError
from pydcots.runtime.files import FORMAT_VERSION, PathLike, read_document, write_document

_KIND = "parameters"
_BY_BRANCH = ("b", "psi", "rho", "target_flow", "initial_flow", "flow")
_BY_BUS = ("gamma", "angle")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Training:
    """DC parameters fitted to one grid at one loading, as `train` returns them.

    Arrays are in per unit of `base_mva`, by in-service branch or bus. A closed line carries b·Δθ + rho.
    """

    case: str
    release: str | None
    checksum: str
    """Of the grid, the only one on which the parameters may be used."""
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
    """Loss (8) at the start and after each iteration."""
    evaluations: int
    """Of the loss and its gradient."""
    gradient: str
    status: str
    """Why training ended: "converged", "stalled", "iteration_limit" or "time_limit"."""
    training_seconds: float
    seconds: float
    """With the baseline AC-OPF, where `train` solved one."""
    as_published: bool | None = None
    """Whether they were trained as the paper does. None for a file that does not say."""
    _grid_file: Path | None = None
    """Not stored. It keeps `save` from overwriting the grid."""

    @property
    def initial_loss(self) -> float:
        """Loss (8) before training, in per unit squared."""
        return self.losses[0]

    @property
    def loss(self) -> float:
        """Loss (8) after training, in per unit squared."""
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
            "iterations": len(self.losses) - 1,
            "evaluations": self.evaluations,
            "training_seconds": self.training_seconds,
        }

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
        The parameters, which `solve` takes for the grid that they were trained on.

    Raises:
        InputError: The file cannot be read, is of another kind or a newer version, or is damaged.
    """
    return decode_training(read_document(path, _KIND), str(path))


def require_same_grid(training: Training, network: Network) -> None:
    if training.checksum != network.checksum:
        raise InputError(
            f"The parameters were trained on {_describe(training.case, training.release, training.checksum)}, not on "
            f"{_describe(network.name, network.release, network.checksum)}. They fit one grid at one loading: "
            "train again on this one."
        )
    if training.lines != tuple(network.branches.row) or len(training.gamma) != len(network.buses):
        raise InputError(f"The parameters are damaged: they do not cover the lines and buses of {network.name}.")


def on_base(training: Training, base_mva: float) -> Training:
    """The same parameters and flows, in per unit of another base."""
    ratio = training.base_mva / base_mva
    powers = {name: ratio * getattr(training, name) for name in (*_BY_BRANCH, "gamma")}
    return replace(training, base_mva=base_mva, losses=tuple(ratio**2 * loss for loss in training.losses), **powers)


def encode_training(training: Training) -> dict[str, Any]:
    """Everything, as JSON values from which `decode_training` restores it exactly."""
    values = {field.name: getattr(training, field.name) for field in fields(training) if field.name[0] != "_"}
    lists = {name: np.asarray(values[name]).tolist() for name in (*_BY_BRANCH, *_BY_BUS, "lines", "losses")}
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
    values["as_published"] = read("as_published", bool | None) if "as_published" in stored else None
    return Training(release=read("release", str | None), evaluations=read("evaluations", int), **values)


def _is_finite_number(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else type(value) is int and abs(value) < 2**63


def _describe(name: str, release: str | None, checksum: str) -> str:
    return f"{name} ({f'PGLib {release}, ' if release else ''}checksum {checksum[:8]})"
