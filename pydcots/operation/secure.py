"""One operating point at a security level."""

from typing import Any

from pydcots.engines.protocol import AcSolver
from pydcots.network import Network
from pydcots.operation.protocol import Operation
from pydcots.operation.secure_audit import AuditedPoint
from pydcots.runtime.progress import Progress
from pydcots.security.criteria import Criteria


def audited_point(
    network: Network, engine: AcSolver, criteria: Criteria, progress: Progress | None = None, jobs: int | None = 1
) -> Operation[Any]:
    """At the level "none" it only adds the audit to the review. `jobs` threads share that audit."""
    if not criteria.level.limits_dispatch:
        return AuditedPoint(network, engine, criteria, progress=progress, jobs=jobs)
    from pydcots.operation.secure_dispatch import SecurePoint

    return SecurePoint(network, engine, criteria, progress=progress, jobs=jobs)
