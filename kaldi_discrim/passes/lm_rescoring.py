"""Gives the lattices of a decode directory the costs of another language model."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.dirs.job_files import LATTICES, JobArchives, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lm.interface import LanguageModel
from kaldi_discrim.lm.rescoring import Rescorer
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.model_files import load_for_rescoring

_NARROWED = "grew too large, so their lattices were pruned by the old costs first"


@dataclass(frozen=True)
class ModelFile:
    """A language model, as an input of a pass. Each process reads it once."""

    path: Path
    lang: Lang
    cheapest: bool  # whether a sentence takes its cheapest path, as in a graph, or backs off only where it must

    def load(self, console: Console | None = None) -> LanguageModel:
        if "_model" not in vars(self):
            vars(self)["_model"] = load_for_rescoring(self.path, self.lang, console or Console(), self.cheapest)
        model: LanguageModel = vars(self)["_model"]
        return model


@dataclass(frozen=True)
class LmRescoringPass(Pass):
    lattices: JobFiles
    keys: list[list[str]]  # those of each archive
    old: ModelFile
    new: ModelFile
    beam: float
    acwt: float

    label = "Rescoring"

    @property
    def files(self) -> list[str]:
        return [LATTICES]

    @property
    def inputs(self) -> str:
        return f"{self.lattices.directory}, {self.old.path} and {self.new.path}"

    def open(self) -> Callable[[str], ItemResult]:
        rescorer = Rescorer(self.old.load(), self.new.load(), _new_ids(self.old.lang, self.new.lang))
        archives = JobArchives(self.lattices.paths, read_lattice)
        progress = {key: (job + 0.5) / len(self.keys) for job, keys in enumerate(self.keys) for key in keys}

        def rescore(key: str) -> ItemResult:
            if (found := archives.get(key, progress[key])) is None:
                raise BadUtterance("its lattice was removed during the run")
            lattice, beam = rescorer(found[0], self.beam, self.acwt)
            totals = PassTotals(1, warnings={_NARROWED: [key]} if beam < self.beam else {})
            return totals, {LATTICES: encode_entry(key, lattice, write_lattice)}

        return rescore


def keys_in(lattices: JobFiles) -> list[list[str]]:
    """Lists the utterances of each archive."""
    keys = [[key for key, _ in read_archive(path, read_lattice)] for path in lattices.paths]
    counts = Counter(key for of_archive in keys for key in of_archive)
    if not counts:
        raise DiscrimError(f"{lattices.directory} has no lattices in its archives")
    if repeated := [key for key, count in counts.items() if count > 1]:
        raise DiscrimError(f"{lattices.directory} has more than one lattice for {repeated[0]}. Decode it again")
    return keys


def _new_ids(old: Lang, new: Lang) -> Ints | None:
    """Matches the words of two tables by name. The last entry is for any id beyond the old table."""
    if old.words == new.words:
        return None
    ids = np.full(max(old.words.values(), default=0) + 2, -1, np.int32)
    ids[list(old.words.values())] = [new.words.get(word, -1) for word in old.words]
    ids[0] = 0
    return ids
