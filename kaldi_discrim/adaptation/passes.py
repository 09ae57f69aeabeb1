"""The two passes of a round: a search with models that have not learnt from the speech, and then statistics."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from kaldi_discrim.arrays import Floats32, Ints, end_to_end
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.lang import MARKS, Lang, spoken_words
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.alignment import write_alignment
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.mbr import timed_words
from kaldi_discrim.lattice.views import best_arcs
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.passes.aligned_frames import AlignedBatch
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.ml import MlPass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.scoring.wer import count_row
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.search.graph_model import WholeModel
from kaldi_discrim.search.scores import GmmScores

TRUSTED = "trusted.{}.gz"  # beside the alignments: 1 for each frame to learn from, and 0 for the others
UNALIGNED = "cannot be aligned with their transcripts, so the words that were recognised take their place"

_LEAST_CONFIDENCE = 0.7
_RETRY_BEAM = 100.0  # a model that fits badly needs more than the usual 40


@dataclass(frozen=True)
class Recogniser:
    """The searches of every round, which load the graph and the lexicon once for all."""

    model_dir: ModelDirectory  # of which only the HMMs count
    lang: Lang
    graph: GraphDirectory
    whole_lm: WholeModel | None
    lmwt: float
    word_penalty: float

    @cached_property
    def aligner(self) -> ForcedAligner:
        return ForcedAligner(self.lang, self.model_dir, AlignerOptions(retry_beam=_RETRY_BEAM))

    @cached_property
    def decoder(self) -> LatticeDecoder:
        transitions, beams = self.model_dir.transitions, BeamOptions(acwt=1 / min(max(self.lmwt, 10), 17), beam=12.0)
        with self.graph.loaded_for(transitions, self.model_dir.model_path) as fst:
            return LatticeDecoder(fst, transitions, beams, self.whole_lm.rescorer() if self.whole_lm else None)

    def best_path(self, lattice: Lattice) -> Lattice:
        costs = (lattice.graph_cost + self.word_penalty * (lattice.word > 0)).astype(np.float32)
        return lattice.take(best_arcs(replace(lattice, graph_cost=costs), 1 / self.lmwt))

    def words(self, path: Lattice) -> list[str]:
        return [word for word in self.graph.lang.spell(path.word[path.word > 0].tolist()) if word not in MARKS]

    def confident_frames(self, lattice: Lattice, num_frames: int) -> Ints:
        """Marks all but the frames of the best path's doubtful words."""
        trusted, transitions = np.ones(num_frames, np.int32), self.model_dir.transitions
        try:
            words = timed_words(lattice, transitions, self.graph.lang.spelling, self.lmwt, self.word_penalty, mbr=False)
        except BadUtterance:
            return 0 * trusted
        for word in words:
            trusted[round(word.start) : round(word.end)] = word.confidence >= _LEAST_CONFIDENCE
        return trusted


@dataclass(frozen=True)
class HeldOutPass(Pass):
    """Aligns each group of utterances with its own model, by their transcripts or else by recognising them.

    All but the last group are held out. For each of their utterances, `sums` has its frames, the log-likelihood of its
    best path, and the fields of `WordErrors`, which are zero if it has no transcript.
    """

    source: ModelAndData
    recogniser: Recogniser
    groups: Sequence[Sequence[str]]
    models: Sequence[Gmms]
    transcribed: Sequence[str]

    label = "Aligning and checking"

    @property
    def files(self) -> list[str]:
        return [ALIGNMENTS, TRUSTED]

    @property
    def inputs(self) -> str:
        return f"{self.source.data.directory}, {self.source.model_path} and the graph"

    @property
    def suits_workers(self) -> bool:
        return True

    def open(self) -> Callable[[str], ItemResult]:
        recogniser, features, transcribed = self.recogniser, self.source.features, set(self.transcribed)
        decoder, aligner = recogniser.decoder, recogniser.aligner if transcribed else None
        scorers = {gmms: GmmScorer(gmms) for gmms in set(self.models)}
        scorer_of = {key: scorers[gmms] for keys, gmms in zip(self.groups, self.models, strict=True) for key in keys}
        never_held_out = set(self.groups[-1])

        def search(key: str) -> ItemResult:
            scores, totals, alignment = GmmScores(scorer_of[key], features(key)), PassTotals(1), None
            text, trusted = self.source.data.text[key] if key in transcribed else "", np.ones(len(scores), np.int32)
            if aligner and text:
                with suppress(BadUtterance):
                    alignment = aligner.align(scores, recogniser.lang.word_ids(text)).alignment
            if alignment is None or key not in never_held_out:
                path = recogniser.best_path(lattice := decoder.decode(scores).lattice)
                if key not in never_held_out:
                    errors = count_row(spoken_words(text), recogniser.words(path) if text else [])
                    totals.sums[key] = [len(scores), -float(path.acoustic_cost.sum(dtype=float)), *errors]
                if alignment is None:
                    alignment, trusted = path.transition_ids, recogniser.confident_frames(lattice, len(scores))
                    totals.warnings = {UNALIGNED: [key]} if text else {}
            vectors = {ALIGNMENTS: alignment, TRUSTED: trusted}
            return totals, {name: encode_entry(key, vector, write_alignment) for name, vector in vectors.items()}

        return search


@dataclass(frozen=True)
class TrustedMlPass(MlPass):
    """Sums the statistics of only the trusted frames."""

    trusted: JobFiles = field(kw_only=True)

    def weights(self, keys: Sequence[str], batch: AlignedBatch) -> Floats32:
        found = filter(None, map(self.trusted.as_alignments.get, keys))
        return end_to_end(marks for marks, _ in found)[batch.frame].astype(np.float32)
