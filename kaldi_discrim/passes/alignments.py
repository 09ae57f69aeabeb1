"""Aligns each utterance with its transcript."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from kaldi_discrim.arrays import row_of
from kaldi_discrim.cache.batching import in_groups
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.alignment import write_alignment
from kaldi_discrim.formats.fst_archive import encode_fst_entry
from kaldi_discrim.formats.lattice import write_lattice
from kaldi_discrim.graph.hmms import with_transition_costs
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.io.text import read_integer_rows
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.ctm import CTM_FILES, CtmWriter
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals, Steps, in_step
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.training_graphs import GRAPHS, StoredGraphs, graph_compiler
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner

_LETTERS_AT_ONCE = 2000  # of the transcripts of an item, which make about two minutes of speech


@dataclass(frozen=True, kw_only=True)
class AlignmentOptions(Options):
    search: AlignerOptions = nested(AlignerOptions())
    boost_silence: float = option(1.0, "multiply the likelihoods of the optional silence by this", above=0)
    ctm: bool = option(False, "also write the times of words and phones, to words.ctm and phones.ctm")
    lattices: bool = option(False, "also write numerator lattices, with the other pronunciations and silences")
    lattice_beam: float = option(7.0, "with --lattices: keep the phone sequences that are within this beam", at_least=0)

    @property
    def files(self) -> list[str]:
        return [ALIGNMENTS, *([LATTICES] if self.lattices else []), *(CTM_FILES if self.ctm else [])]


@dataclass(frozen=True)
class AlignmentPass(Pass):
    source: ModelAndData
    lang: Lang
    options: AlignmentOptions
    stored_graphs: JobFiles | None = None  # to search in place of the transcripts' graphs
    writes_graphs: bool = False

    label = "Aligning"

    @property
    def files(self) -> list[str]:
        return [*self.options.files, *([GRAPHS] if self.writes_graphs else [])]

    @property
    def inputs(self) -> str:
        return f"{self.source.data.directory}, {self.lang.directory} and {self.source.model_dir.directory}"

    @property
    def suits_workers(self) -> bool:
        return not self.stored_graphs

    def only_aligning(self, source: ModelAndData) -> "AlignmentPass":
        """Returns the same pass for another model or other features, with no output but the alignments."""
        options = replace(self.options, ctm=False, lattices=False)
        return replace(self, source=source, options=options, writes_graphs=False)

    def items(self, utterances: list[str]) -> list[list[str]]:
        text = self.source.data.text
        return list(in_groups(utterances, lambda key: len(key) + len(text.get(key, "")), _LETTERS_AT_ONCE))

    def open(self) -> Callable[..., ItemResult]:
        source, lang, options = self.source, self.lang, self.options
        aligner, features = ForcedAligner(lang, source.model_dir, options.search), source.features
        compensation = source.compensation(_with_silence_boosted(source.model, lang, options.boost_silence))
        ctm = CtmWriter(source.data, lang, source.model.transitions) if options.ctm else None

        stored = StoredGraphs(self.stored_graphs) if self.stored_graphs else None
        compile_graph = graph_compiler(lang, source.model_dir) if self.writes_graphs and not stored else None

        def align(key: str, words: list[int], given: Fst | None) -> Steps:
            frames = features(key)
            yield
            fst = aligner.graph(words) if given is None else given
            yield
            scores = compensation.scores(frames, lambda rough: aligner.align(rough, words, fst=fst).alignment)
            aligned = aligner.align(scores, words, options.lattice_beam if options.lattices else None, fst=fst)
            yield
            entries = {ALIGNMENTS: encode_entry(key, aligned.alignment, write_alignment)}
            if aligned.lattice:
                entries[LATTICES] = encode_entry(key, aligned.lattice, write_lattice)
            if ctm:
                entries |= ctm.entries(key, aligned.alignment)
            return PassTotals(1, len(scores), aligned.log_likelihood, int(aligned.retried)), entries

        def process(key: str) -> Steps:
            words, graph, fst = lang.word_ids(source.data.transcript(key)), None, None
            if stored:
                graph = stored(key)
                with naming(f"{stored.name}: at {key}"):
                    fst = with_transition_costs(graph, source.model.transitions, options.search)
            elif compile_graph:
                with naming(self.inputs):
                    graph = compile_graph(words)
            kept = {GRAPHS: encode_fst_entry(key, graph)} if graph and self.writes_graphs else {}
            try:
                totals, entries = yield from align(key, words, fst)
            except BadUtterance as reason:  # its graph is written even so, since a later model may align it
                return PassTotals(skipped={key: str(reason)}), kept
            return totals, {**entries, **kept}

        return partial(in_step, process)


def _with_silence_boosted(model: Model, lang: Lang, boost: float) -> Gmms:
    gmms, transitions = model.gmms, model.transitions
    if boost == 1:
        return gmms
    phones = [phone for row in read_integer_rows(lang.directory / "phones/optional_silence.csl") for phone in row]
    is_silence = np.isin(row_of(gmms.offsets), transitions.pdf[np.isin(transitions.phone, phones)])
    return replace(gmms, weights=np.where(is_silence, boost * gmms.weights, gmms.weights))
