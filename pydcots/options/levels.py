"""The security levels, and what each demands of a plan."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Level:
    name: str
    """As `--security` spells it."""
    keeps_connected: bool = True
    """No outage may cut off buses that it leaves connected in the unswitched grid."""
    limits_dispatch: bool = False
    """The dispatch is chosen with the outages in view, so all of them are solved."""
    eases_limits: bool = False
    """A limit that the unswitched grid's AC-OPF breaks after an outage is eased to what that reaches."""
    prices_overloads: bool = False
    """Flows after an outage may pass their ratings, at a charge."""

    @property
    def redispatches_baseline(self) -> bool:
        """Whether the base cost is that of a secure dispatch. Otherwise it is the AC-OPF's."""
        return self.limits_dispatch and (self.prices_overloads or not self.eases_limits)


LEVELS = {
    level.name: level
    for level in (
        Level(name="none", keeps_connected=False),
        Level(name="connected"),
        Level(name="no-worse", limits_dispatch=True, eases_limits=True),
        Level(name="priced", limits_dispatch=True, eases_limits=True, prices_overloads=True),
        Level(name="n-1", limits_dispatch=True),
    )
}
