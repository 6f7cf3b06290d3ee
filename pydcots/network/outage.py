"""The loss of equipment that a security study considers."""

from dataclasses import dataclass

from pydcots.network.case_data import Bus, BusType
from pydcots.network.model import Network
from pydcots.runtime.arrays import Mask


@dataclass(frozen=True)
class Outage:
    """Equipment that fails together."""

    name: str
    """Unique in its list: "line 12", or what the user calls it."""
    branches: tuple[int, ...] = ()
    """Positions in `Network.branches`."""
    generators: tuple[int, ...] = ()
    """Positions in `Network.generators`."""


def is_load(network: Network) -> Mask:
    """By generator: the dispatchable loads. After an outage they keep their power, as any load does.

    A unit that can only consume is still a machine, such as a pump, if it can move its reactive power either way at a
    bus whose voltage is controlled.
    """
    gens = network.generators
    unsplit = network.unsplit
    is_controlled = unsplit.source.bus[unsplit.buses.row[unsplit.generators.bus] - 1, Bus.TYPE] != BusType.PQ
    return (gens.pmin < 0) & (gens.pmax <= 0) & ~(is_controlled & (gens.qmin < 0) & (gens.qmax > 0))
