"""Rescores each speaker's lattices, with the model adapted to that speaker by MLLR."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from kaldi_discrim.dirs.job_files import LATTICES, JobArchives, JobFiles
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.search.mllr import LEAST_FRAMES, Heard, MllrRescorer, source_of_mllr

_MOST_UTTERANCES = 300


@dataclass(frozen=True)
class MllrPass(Pass):
    """Its totals count the utterances that have lattices, and their `sums` those that were "adapted" to."""

    decoded: ModelAndData  # the model and data that made the lattices
    source: ModelDirectory  # the model that MLLR is estimated for
    lattices: JobFiles
    acwt: float

    label = "Adapting"

    @property
    def files(self) -> list[str]:
        return [LATTICES]

    @property
    def inputs(self) -> str:
        return f"{self.decoded.data.directory} and {self.lattices.directory}"

    def items(self, utterances: list[str]) -> list[list[str]]:
        """An item is held in memory, so a speaker with hours of speech is taken in equal parts."""
        items = []
        for keys in self.decoded.data.by_speaker(utterances).values():
            parts = math.ceil(len(keys) / _MOST_UTTERANCES)
            items += [keys[part * len(keys) // parts : (part + 1) * len(keys) // parts] for part in range(parts)]
        return items

    def open(self) -> Callable[..., ItemResult]:
        decoded, archives = self.decoded, JobArchives(self.lattices.paths, read_lattice)
        rescorer, features_of = MllrRescorer(decoded.model, self.source.model), decoded.features
        source_features_of = decoded.with_model(self.source, decoded.transform_dir).features

        def of_speaker(*keys: str) -> ItemResult:
            lattices = {key: found[0] for key in keys if (found := archives.get(key))}
            heard = [Heard(lattice, features_of(key), source_features_of(key)) for key, lattice in lattices.items()]
            if has_enough := sum(len(each.features) for each in heard) >= LEAST_FRAMES:
                lattices = dict(zip(lattices, rescorer(heard, self.acwt), strict=True))
            entries = b"".join(encode_entry(key, lattice, write_lattice) for key, lattice in lattices.items())
            return PassTotals(len(lattices), sums={"adapted": has_enough * len(lattices)}), {LATTICES: entries}

        return of_speaker


def check_mllr(decoded: ModelAndData) -> None:
    """Raises unless MLLR can be estimated for a model, so that this shows before the search."""
    model_dir = decoded.model_dir
    if decoded.vts or (model_dir.chosen and model_dir.structured.log_linear):
        raise DiscrimError(
            f"MLLR does not go with the VTS or log-linear model of {decoded.model_path}. Give --mllr false"
        )
    source_of_mllr(model_dir)
