"""Determinization, against brute force."""

import numpy as np
import pytest

from graphs import assert_best_of_each_sequence, lattice_paths
from kaldi_discrim.arrays import ints, offsets_of
from kaldi_discrim.lattice.determinize import determinize
from kaldi_discrim.lattice.lattice import FINAL, Lattice


def random_lattice(rng, ties):
    """Arcs are in order of source, as the search gives them. Some states are dead ends."""
    size = int(rng.integers(2, 9))
    pairs = [(state, state + 1) for state in range(size - 1) if rng.random() < 0.7] + [(0, size - 1)]
    pairs += [tuple(sorted(rng.choice(size, 2, replace=False))) for _ in range(size + 2)]
    pairs += [(state, FINAL) for state in range(size) if state == size - 1 or rng.random() < 0.2]
    source, target = map(ints, np.array(sorted(pairs)).T)
    word = ints(rng.integers(3, size=len(pairs)) * (target != FINAL))
    costs = rng.uniform(-1, 3, (2, len(pairs))).round(0 if ties else 6).astype(np.float32)
    offsets = offsets_of(rng.integers(3, size=len(pairs)))
    return Lattice(size, 0, source, target, word, *costs, offsets, ints(rng.integers(1, 4, offsets[-1])))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("max_steps", [10, 10**6])
def test_each_word_sequence_within_the_reported_beam_keeps_its_best_path(ties, max_steps):
    for seed in range(200):
        rng = np.random.default_rng(seed)
        lattice, acwt, beam = random_lattice(rng, ties), rng.choice([0.1, 1]), rng.choice([0, 1, 3, 50])
        result, reported = determinize(lattice, acwt, beam, max_steps)
        assert reported == beam or (max_steps == 10 and 0 <= reported < beam)
        assert_best_of_each_sequence(result, lattice_paths(lattice), acwt, reported)
