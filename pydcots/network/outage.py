"""The loss of equipment that a security study considers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outage:
    """Equipment that fails together."""

    name: str
    """Unique in its list: "line 12", or what the user calls it."""
    branches: tuple[int, ...] = ()
    """Positions in `Network.branches`."""
    generators: tuple[int, ...] = ()
    """Positions in `Network.generators`."""
