"""Renders a lattice as an SVG picture. A long lattice wraps onto further rows, as text does."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import printable
from kaldi_discrim.lattice.arcs import FINAL, LatticeArcs
from kaldi_discrim.lattice.layout import lay_out

_MAX_ARCS = 60
_COLUMNS = 7  # in a row

# In pixels.
_STEP, _LANE, _BEND, _RADIUS, _MARGIN = 130, 30, 36, 11, 24


def arc_names(lattice: LatticeArcs, words: Mapping[int, str]) -> list[str]:
    """Returns each arc's word as text: its name in `words`, or else its id. An epsilon has the empty string."""
    return [words.get(word, str(word)) if word else "" for word in lattice.word.tolist()]


def as_svg(lattice: LatticeArcs, weights: Floats, names: Sequence[str]) -> str:
    """Returns the SVG of the lattice's best paths, given a weight and a name (which may be empty) for each arc."""
    picture = _Picture(lattice, weights, names)
    length, parts, top = picture.layout.column[FINAL], [], _MARGIN
    for first in range(0, length, _COLUMNS):
        steps = range(first, min(first + _COLUMNS, length))
        lanes = picture.lanes(steps)
        shift = f"translate({_MARGIN - first * _STEP} {top - min(lanes) * _LANE})"
        parts += [f'<g transform="{shift}">', *picture.row(steps), "</g>"]
        top += (max(lanes) - min(lanes) + 2) * _LANE
    shown, total = len(picture.layout.arc_lane), len(lattice.connect_and_sort())
    caption = f"{total:,} arcs" if shown == total else f"The best paths: {shown:,} of {total:,} arcs"
    width, height = max(min(length, _COLUMNS), 2) * _STEP + 2 * _MARGIN, top - _MARGIN // 2
    return "\n".join(
        (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="11" text-anchor="middle">',
            '<rect width="100%" height="100%" fill="white"/>',
            *parts,
            f'<text x="{_MARGIN - _RADIUS}" y="{height - 10}" text-anchor="start" fill="gray">{caption}</text>',
            "</svg>",
        )
    )


class _Picture:
    """Makes the SVG elements of a laid-out lattice. Step i is the space between columns i and i + 1."""

    def __init__(self, lattice: LatticeArcs, weights: Floats, names: Sequence[str]) -> None:
        self.layout = lay_out(lattice, _MAX_ARCS)
        self._weights, self._names, self._largest = weights, names, np.abs(weights).max() or 1
        self._ends = {arc: (int(lattice.source[arc]), int(lattice.target[arc])) for arc in self.layout.arc_lane}

    def _span(self, arc: int) -> range:
        return range(*(self.layout.column[state] for state in self._ends[arc]))

    def _pieces(self, steps: range) -> list[tuple[int, int]]:
        return [(arc, step) for arc in self._ends for step in self._span(arc) if step in steps]

    def _states(self, steps: range) -> list[int]:
        return [state for state, column in self.layout.column.items() if steps.start <= column <= steps.stop]

    def lanes(self, steps: range) -> list[int]:
        of_arcs = [self.layout.arc_lane[arc] for arc, _ in self._pieces(steps)]
        return [*of_arcs, *(self.layout.state_lane[state] for state in self._states(steps))]

    def row(self, steps: range) -> Iterator[str]:
        pieces = self._pieces(steps)
        yield from (self._line(arc, step) for arc, step in pieces)
        yield from (self._label(arc, step) for arc, step in pieces if step == self._span(arc).start)
        yield from map(self._state, self._states(steps))

    def _line(self, arc: int, step: int) -> str:
        """Draws one step of an arc, which stays in its lane except where it bends to meet its source or target."""
        y, left, right = self.layout.arc_lane[arc] * _LANE, step * _STEP, (step + 1) * _STEP
        at_source, at_target = (self.layout.state_lane[state] * _LANE for state in self._ends[arc])
        start, end = at_source if step == self._span(arc)[0] else y, at_target if step == self._span(arc)[-1] else y
        out, back = left + _BEND // 2, right - _BEND // 2
        course = f"M{left} {start} C{out} {start} {out} {y} {left + _BEND} {y} H{right - _BEND} "
        course += f"C{back} {y} {back} {end} {right} {end}"
        weight = self._weights[arc]
        colour, width = "firebrick" if weight < 0 else "steelblue", 0.6 + 4 * abs(weight) / self._largest
        return f'<path d="{course}" fill="none" stroke="{colour}" stroke-width="{width:.2f}"/>'

    def _label(self, arc: int, step: int) -> str:
        x, y = step * _STEP + _STEP // 2, self.layout.arc_lane[arc] * _LANE - 6
        name, weight = escape(printable(self._names[arc])), f"{self._weights[arc]:.2g}"
        return f'<text x="{x}" y="{y}">{name}<tspan dx="4" font-size="9" fill="gray">{weight}</tspan></text>'

    def _state(self, state: int) -> str:
        x, y = self.layout.column[state] * _STEP, self.layout.state_lane[state] * _LANE
        ring = f'<circle cx="{x}" cy="{y}" fill="white" stroke="dimgray" r="{{}}"/>'
        if state == FINAL:
            return ring.format(_RADIUS) + ring.format(_RADIUS - 3)
        return f'{ring.format(_RADIUS)}<text x="{x}" y="{y + 3}" font-size="9">{state}</text>'
