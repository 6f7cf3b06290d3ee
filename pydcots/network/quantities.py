"""The quantities that limits after an outage apply to, as one vector."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pydcots.network.model import Network
from pydcots.runtime.arrays import Indices, Mask


class Parts(NamedTuple):
    """Views of a vector of quantities."""

    flow: NDArray[Any]
    """By line: the apparent power at its busier end."""
    low_voltage: NDArray[Any]
    """By bus: minus its voltage, so that a lower limit is a ceiling like any other."""
    high_voltage: NDArray[Any]
    """By bus: its voltage."""


@dataclass(frozen=True)
class Quantities:
    """The layout of the vector: the `Parts` one after another, in per unit."""

    lines: int
    buses: int

    @classmethod
    def of(cls, network: Network) -> Self:
        return cls(len(network.branches), len(network.buses))

    def __len__(self) -> int:
        return self.lines + 2 * self.buses

    def join(self, flow: ArrayLike, low_voltage: ArrayLike, high_voltage: ArrayLike) -> NDArray[Any]:
        """A single value stands for a whole part."""
        parts = zip((flow, low_voltage, high_voltage), (self.lines, self.buses, self.buses), strict=True)
        return np.concatenate([np.broadcast_to(part, size) for part, size in parts])

    def parts(self, vector: NDArray[Any]) -> Parts:
        middle = self.lines + self.buses
        return Parts(vector[: self.lines], vector[self.lines : middle], vector[middle:])

    def low_voltage(self, buses: Indices) -> Indices:
        """The positions of these buses' low voltages. A line's flow has the line's own position."""
        return self.lines + buses

    def high_voltage(self, buses: Indices) -> Indices:
        return self.lines + self.buses + buses

    def is_flow(self, quantity: Indices | int) -> Mask:
        return np.less(quantity, self.lines)

    def bus(self, quantity: int) -> int:
        """Of a quantity that is a voltage."""
        return (quantity - self.lines) % self.buses

    def sign(self, quantity: int) -> float:
        """What turns its value into a flow or a voltage."""
        return -1.0 if self.lines <= quantity < self.lines + self.buses else 1.0
