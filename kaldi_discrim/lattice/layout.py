"""Chooses the arcs of a lattice that fit in a picture, and places them on a grid of columns and horizontal *lanes*.

The best path is a straight line, in lane 0. Each further path branches off the paths already placed and rejoins them.
That *detour* takes the nearest free lane.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from kaldi_discrim.lattice.arcs import FINAL, PICTURE_ACWT, LatticeArcs, total_costs


@dataclass(frozen=True)
class Layout:
    column: dict[int, int]  # by state, FINAL included
    state_lane: dict[int, int]
    arc_lane: dict[int, int]


def lay_out(lattice: LatticeArcs, max_arcs: int) -> Layout:
    """Places the best paths on the grid, up to `max_arcs` arcs. The best path is always shown in full."""
    source, target, order = lattice.source.tolist(), lattice.target.tolist(), lattice.connect_and_sort().tolist()
    detours: list[list[int]] = []
    shown: set[int] = set()
    for detour in _detours(lattice, order):
        if shown and len(shown) + len(detour) > max_arcs:
            break
        detours.append(detour)
        shown.update(detour)

    column = {lattice.start: 0}
    for arc in filter(shown.__contains__, order):
        column[target[arc]] = max(column.get(target[arc], 0), column[source[arc]] + 1)

    layout, taken = Layout(column, {lattice.start: 0}, {}), set[tuple[int, int]]()
    for detour in detours:
        first, last = source[detour[0]], target[detour[-1]]
        span = range(column[first], column[last])
        nearby = (layout.state_lane[first] + side * distance for distance in count() for side in (1, -1))
        lane = next(lane for lane in nearby if taken.isdisjoint((lane, step) for step in span))
        taken.update((lane, step) for step in span)
        for arc in detour:
            layout.arc_lane[arc] = lane
            layout.state_lane.setdefault(target[arc], lane)
    return layout


def _detours(lattice: LatticeArcs, order: list[int]) -> Iterator[list[int]]:
    """Yields the best path, and then, best first, the part not yet shown of the best path through each other arc."""
    source, target = lattice.source.tolist(), lattice.target.tolist()
    cost = total_costs(lattice, PICTURE_ACWT).tolist()
    before, best_in = _viterbi(order, source, target, cost, lattice.start)
    after, best_out = _viterbi(order[::-1], target, source, cost, FINAL)
    states, arcs = set[int](), set[int]()
    for arc in sorted(order, key=lambda arc: before[source[arc]] + cost[arc] + after[target[arc]]):
        if arc in arcs:
            continue
        detour = [arc]
        while source[detour[0]] not in states and source[detour[0]] != lattice.start:
            detour.insert(0, best_in[source[detour[0]]])
        while target[detour[-1]] not in states and target[detour[-1]] != FINAL:
            detour.append(best_out[target[detour[-1]]])
        arcs.update(detour)
        states.update(target[each] for each in detour)
        yield detour


def _viterbi(
    order: list[int], source: list[int], target: list[int], cost: list[float], start: int
) -> tuple[dict[int, float], dict[int, int]]:
    """Returns, for each state, the lowest cost of reaching it and the last arc of that path."""
    lowest, last = {start: 0.0}, {}
    for arc in order:
        total = lowest[source[arc]] + cost[arc]
        if target[arc] not in lowest or total < lowest[target[arc]]:
            lowest[target[arc]], last[target[arc]] = total, arc
    return lowest, last
