"""Chooses the order of elimination, and finds where the factor has entries."""

import heapq
from collections.abc import Iterable


def eliminate(nodes: Iterable[int], edges: Iterable[tuple[int, int]], weak: set[int]) -> dict[int, list[int]]:
    """Each node in order of elimination, with its later neighbours in that order: its column of the factor.

    Least degree goes first. Among equals the one that waits on the fewest others does, so a chain along
    time is taken from both ends at once and the processor overlaps the two. A `weak` node has nothing on
    its diagonal, and waits until the elimination of a neighbour has put something there.
    """
    neighbours: dict[int, set[int]] = {node: set() for node in nodes}
    for one, other in edges:
        neighbours[one].add(other)
        neighbours[other].add(one)
    depth = dict.fromkeys(neighbours, 0)

    def priority(node: int) -> tuple[bool, int, int, int]:
        return node in weak and not depth[node], len(neighbours[node]), depth[node], node

    queue = sorted(map(priority, neighbours))
    columns: dict[int, set[int]] = {}
    while queue:
        entry = heapq.heappop(queue)
        node = entry[-1]
        if node in columns or entry != priority(node):
            continue
        clique = columns[node] = neighbours[node]
        for other in clique:
            joined = neighbours[other]
            joined |= clique
            joined -= {node, other}
            depth[other] = max(depth[other], depth[node] + 1)
            heapq.heappush(queue, priority(other))
    position = {node: index for index, node in enumerate(columns)}
    return {node: sorted(column, key=position.__getitem__) for node, column in columns.items()}
