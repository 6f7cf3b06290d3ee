"""One operating point at a security level."""

from pydcots.engines.protocol import AcSolver
from pydcots.network import Network
from pydcots.operation.protocol import Operation
from pydcots.operation.secure_audit import AuditedPoint
from pydcots.security.criteria import Criteria


def audited_point(network: Network, engine: AcSolver, criteria: Criteria) -> Operation:
    """At the level "none" it only adds the audit to the review. Numba is loaded only where outages are solved."""
    if not criteria.level.limits_dispatch:
        return AuditedPoint(network, engine, criteria)
    from pydcots.operation.secure_dispatch import SecurePoint

    return SecurePoint(network, engine, criteria)
