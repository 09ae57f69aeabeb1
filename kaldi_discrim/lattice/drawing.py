"""Draws a lattice."""

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_discrim.arguments import checked, numbers
from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lattice.svg import arc_names, as_svg
from kaldi_discrim.lattice.views import arc_posteriors


class Drawing(str):
    """The result of `draw`: a str in Graphviz's language, with every arc. A notebook shows it as a picture."""

    _subject: tuple[Lattice, Floats, list[str]]

    @property
    def svg(self) -> str:
        """The picture, which needs no Graphviz. It has the best paths by the lattice's own costs, up to 60 arcs."""
        return as_svg(*self._subject)

    def _repr_svg_(self) -> str:
        return self.svg


@checked
def draw(lattice: Lattice, weights: Floats | None = None, words: Mapping[int, str] | None = None) -> Drawing:
    """Draws a lattice, as a picture for a notebook and in Graphviz's language.

    Parameters
    ----------
    lattice : Lattice
        The lattice to draw.
    weights : ndarray, shape (n_arcs,), optional
        The number on each arc, which also sets its thickness. Negative ones are red. By default,
        `arc_posteriors`.
    words : dict of int to str, optional
        Names to show in place of word ids.

    Returns
    -------
    Drawing
        A str, which is input for `dot -Tsvg`.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or has no complete path.
    """
    weights = arc_posteriors(lattice) if weights is None else numbers("weights", weights, "(n_arcs,)", 1)
    if len(weights) != len(lattice.source):
        raise ArgumentError(f"there are {len(weights)} weights, but the lattice has {len(lattice.source)} arcs")
    names = arc_names(lattice, words or {})
    drawing = Drawing(_as_dot(lattice, weights, names))
    drawing._subject = lattice, weights, names
    return drawing


def _as_dot(lattice: Lattice, weights: Floats, names: Sequence[str]) -> str:
    largest = np.abs(weights).max() or 1
    lines = ["digraph lattice {", '  rankdir=LR; node [shape=circle, fontsize=10]; end [shape=doublecircle, label=""]']
    for arc in lattice.connect_and_sort().tolist():
        weight, target = weights[arc], lattice.target[arc]
        name = names[arc].replace("\\", "\\\\").replace('"', '\\"')
        style = f"penwidth={0.5 + 4 * abs(weight) / largest:.2f}, color={'firebrick' if weight < 0 else 'steelblue'}"
        label = f"{name} {weight:.2g}".strip()
        lines.append(f'  {lattice.source[arc]} -> {"end" if target == FINAL else target} [label="{label}", {style}]')
    return "\n".join([*lines, "}", ""])
