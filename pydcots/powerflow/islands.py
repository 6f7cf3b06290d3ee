"""The islands that an outage leaves."""

from pydcots.kernels.compiling import compiled, inner
from pydcots.powerflow.data import Records
from pydcots.runtime.arrays import Indices


@inner
def find_islands(nodes: Records, lines: Records) -> int:
    """Name the islands, give each node its participation factor, and count the islands."""
    for k in range(len(nodes)):
        nodes[k].island, nodes[k].total = k, 0.0
    for k in range(len(lines)):
        one, other = lines[k].from_node, lines[k].to_node
        while lines[k].status > 0 and nodes[one].island != nodes[other].island:  # Rem's union-find
            if nodes[one].island > nodes[other].island:
                one, other = other, one
            parent, nodes[one].island = nodes[one].island, nodes[other].island
            one = parent
    count = 0
    for k in range(len(nodes) - 1, -1, -1):
        node = nodes[k]
        node.island = nodes[node.island].island
        nodes[node.island].total += node.weight
        count += node.island == k
    for k in range(len(nodes)):
        node, total = nodes[k], nodes[nodes[k].island].total
        node.live, node.share = (1.0, node.weight / total) if total > 0 else (0.0, 0.0)
    return count


@compiled
def label_islands(
    nodes: Records, lines: Records, lost: Indices, start: Indices, stop: Indices, counts: Indices, labels: Indices
) -> None:
    """Without each range of the `lost` lines: how many islands there are, and the island of each node."""
    for case in range(len(start)):
        for k in range(start[case], stop[case]):
            lines[lost[k]].status = 0.0
        counts[case] = find_islands(nodes, lines)
        for k in range(len(nodes)):
            labels[case, k] = nodes[k].island
        for k in range(start[case], stop[case]):
            lines[lost[k]].status = 1.0 * lines[lost[k]].closed
