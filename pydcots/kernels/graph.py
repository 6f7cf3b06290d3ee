"""Bridges and islands, quickly enough to ask of every topology that a search tries."""

import numpy as np

from pydcots.kernels.compiling import compiled
from pydcots.network import Network
from pydcots.runtime.arrays import Indices, Mask


class Graph:
    def __init__(self, network: Network) -> None:
        lines = network.branches
        here, there = np.append(lines.from_bus, lines.to_bus), np.append(lines.to_bus, lines.from_bus)
        order = np.argsort(here, kind="stable")
        self._start = np.searchsorted(here[order], np.arange(len(network.buses) + 1)).astype(np.int64)
        self._line, self._far_bus = (order % max(len(lines), 1)).astype(np.int64), there[order].astype(np.int64)

    def bridges(self, closed: Mask) -> tuple[Mask, int]:
        """The closed lines whose opening would split an island, and the number of islands."""
        bridges, work = np.zeros(len(closed), dtype=bool), np.zeros((4, len(self._start)), dtype=np.int64)
        return bridges, _depth_first(self._start, self._line, self._far_bus, closed.copy(), bridges, work)


@compiled
def _depth_first(start: Indices, line: Indices, far_bus: Indices, closed: Mask, bridges: Mask, work: Indices) -> int:
    """Tarjan's test: a line is a bridge when nothing below it reaches back above it."""
    depth, reach, path, next_end = work[0], work[1], work[2], work[3]
    islands = 0
    for root in range(len(start) - 1):
        if depth[root]:
            continue
        islands += 1
        top, path[1], depth[root], reach[root], next_end[root] = 1, root, 1, 1, start[root]
        while top:
            bus = path[top]
            entered_by = line[next_end[path[top - 1]] - 1] if top > 1 else -1
            if next_end[bus] == start[bus + 1]:
                top -= 1
                if top:
                    reach[path[top]] = min(reach[path[top]], reach[bus])
                    bridges[entered_by] = reach[bus] > top
                continue
            end = next_end[bus]
            next_end[bus] += 1
            other = far_bus[end]
            if not closed[line[end]] or line[end] == entered_by:
                continue
            if depth[other]:
                reach[bus] = min(reach[bus], depth[other])
            else:
                top += 1
                path[top], depth[other], reach[other], next_end[other] = other, top, top, start[other]
    return islands
