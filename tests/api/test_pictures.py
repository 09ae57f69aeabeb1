"""A lattice as a notebook shows it."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import brute_force
import kaldi_discrim as kd
from kaldi_discrim.lattice.layout import lay_out
from toy import Toy


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).findall(".//{*}text")]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("max_arcs", [1, 12, 999])
def test_the_layout_has_whole_paths_that_do_not_overlap_and_the_best_is_straight(tmp_path, seed, max_arcs):
    lattice = Toy(tmp_path, seed).lattices["utt0"]
    layout = lay_out(lattice, max_arcs)
    shown = lattice.take(np.array(list(layout.arc_lane)))
    (straight,) = brute_force.all_paths(lattice.take(np.array([a for a, lane in layout.arc_lane.items() if not lane])))
    assert straight.cost == pytest.approx(min(path.cost for path in brute_force.all_paths(lattice)))
    assert len(shown.connect_and_sort()) == len(shown.source)
    assert len(shown.source) <= max_arcs or set(layout.arc_lane.values()) == {0}
    assert max_arcs < 999 or len(shown.source) == len(lattice.connect_and_sort())
    spans = {
        arc: range(layout.column[lattice.source[arc]], layout.column[lattice.target[arc]]) for arc in layout.arc_lane
    }
    places = [(lane, step) for arc, lane in layout.arc_lane.items() for step in spans[arc]]
    assert all(spans.values())
    assert len(set(places)) == len(places)


def test_the_picture_has_each_word_once_however_it_is_spelt():
    names = {number: f'<"{number}&{{}}>' for number in range(1, 21)}
    drawing = kd.draw(kd.Lattice.chain(np.int32([1]), list(names)), -np.ones(21), names)
    assert drawing.startswith("digraph")
    assert [text for text in texts(drawing._repr_svg_()) if text in names.values()] == list(names.values())
    assert "firebrick" in drawing.svg


def test_a_large_lattice_says_what_is_left_out_and_a_malformed_one_has_no_picture(demo):
    lattice = max((each for _, each in kd.read_lattices("ark:exp/tri1_denlats/lat.*.gz")), key=lambda x: len(x.source))
    assert lattice._repr_svg_() == kd.draw(lattice).svg
    assert texts(lattice._repr_svg_())[-1].endswith(f" of {len(lattice.source):,} arcs")
    assert replace(lattice, target=lattice.target + 9999)._repr_svg_() is None
