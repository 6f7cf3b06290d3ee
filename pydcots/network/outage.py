"""The loss of equipment that a security study considers."""

from dataclasses import dataclass

from pydcots.network.case_data import Bus, BusType, Conventions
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

    A unit that can only consume may instead be a machine, such as a pump. It is taken for one at a bus whose voltage is
    controlled, if its reactive power can go either way or, in MATPOWER's terms, its PMAX is not exactly 0.
    """
    gens, unsplit = network.generators, network.unsplit
    case = unsplit.source
    is_controlled = case.bus[unsplit.buses.row[unsplit.generators.bus] - 1, Bus.TYPE] != BusType.PQ
    is_machine = ((gens.qmin < 0) & (gens.qmax > 0)) | ((gens.pmax != 0) & (case.conventions != Conventions.PANDAPOWER))
    return (gens.pmin < 0) & (gens.pmax <= 0) & ~(is_controlled & is_machine)
