"""Samples a few lattice paths, on which to check that the inputs of a command belong together."""

import random
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lattice.phone_alignment import align_phones
from kaldi_discrim.model.transitions import TransitionModel

# Jobs are split by speaker, so the start of each of several files gives several speakers for little reading.
_FILES = 4
_FRAMES = 4000
_MOST_LATTICES = 64


@dataclass(frozen=True, eq=False)
class SampledPath:
    """A whole path through a lattice, since the words and costs of a single arc are not aligned with its frames."""

    key: str
    words: list[int]
    phones: tuple[int, ...]
    alignment: Ints
    acoustic_cost: float


def sample_paths(
    files: Sequence[Path], transitions: TransitionModel, keys: Container[str] | None = None
) -> list[SampledPath]:
    """Returns one path from each of a few lattices. Damaged ones are left for the command itself to report."""
    chosen = files[:: -(-len(files) // _FILES)]
    sample = []
    for file in chosen:
        frames = 0
        with suppress(DiscrimError):
            for path in _paths_in(file, transitions, keys, _MOST_LATTICES // len(chosen)):
                sample.append(path)
                if (frames := frames + len(path.alignment)) >= _FRAMES / len(chosen):
                    break
    return sample


def _paths_in(
    file: Path, transitions: TransitionModel, keys: Container[str] | None, limit: int
) -> Iterator[SampledPath]:
    for key, lattice in islice(read_archive(file, read_lattice), limit):
        if keys is None or key in keys:
            with suppress(BadUtterance):
                path = _random_path(lattice, random.Random(0))
                aligned = align_phones(transitions, {"lattice": Lattice.chain(path.transition_ids)})
                phones = tuple(aligned.segments.phone[aligned.graphs[0].segment].tolist())
                words, cost = path.word[path.word != 0].tolist(), sum(path.acoustic_cost.tolist())
                yield SampledPath(key, words, phones, path.transition_ids, cost)


def _random_path(lattice: Lattice, generator: random.Random) -> Lattice:
    arcs = lattice.connect_and_sort()
    arcs = arcs[np.argsort(lattice.source[arcs], kind="stable")]
    sources = lattice.source[arcs]
    path, state = [], np.int32(lattice.start)
    while state != FINAL:
        leaving = arcs[sources.searchsorted(state) : sources.searchsorted(state, "right")]
        path.append(leaving[generator.randrange(len(leaving))])
        state = lattice.target[path[-1]]
    return lattice.take(np.array(path, np.int32))
