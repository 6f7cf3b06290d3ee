"""One operating point at a security level."""

from typing import Any

from pydcots.engines.protocol import AcSolver
from pydcots.network import Network
from pydcots.operation.point import OperatingPoint
from pydcots.operation.protocol import Operation
from pydcots.operation.secure_audit import AuditedPoint, Auditor
from pydcots.runtime.progress import Progress
from pydcots.security.criteria import Criteria


def audited_point(
    network: Network, engine: AcSolver, criteria: Criteria, progress: Progress | None = None, jobs: int | None = 1
) -> Operation[Any]:
    """At the level "none" it only adds the audit to the review. `jobs` threads share that audit."""
    point = OperatingPoint(network, engine)
    auditor = Auditor(point, criteria, progress or Progress(), jobs)
    if not criteria.level.limits_dispatch:
        return AuditedPoint(point, auditor)
    from pydcots.operation.secure_dispatch import SecureBasis, SecurePoint

    return SecurePoint(point, SecureBasis(auditor))
