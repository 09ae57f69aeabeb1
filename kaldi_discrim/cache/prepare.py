"""Applies the lattice options to an utterance's lattices, before they are phone-aligned."""

from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.language_model import unigram_of_transcripts
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.fst import LexiconFst
from kaldi_discrim.formats.fst_file import load_fst
from kaldi_discrim.lattice import edit
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.lm.back_off import BackOffModel
from kaldi_discrim.lm.interface import LanguageModel

# Beams are measured at the scale at which Kaldi decodes, whatever --acwt is, so one cache serves every scale.
_BEAM_ACWT = 0.1


class Preparer:
    def __init__(self, corpus: Corpus, with_reference: bool) -> None:
        self._corpus, self._options, self._with_reference = corpus, corpus.options, with_reference
        self._new_lm = BackOffModel(load_fst(Path(corpus.options.lm))) if corpus.options.lm else None
        self._own_lm: dict[Path, LanguageModel] = {}
        if self._new_lm or with_reference:
            for directory in corpus.lattice_dirs:
                path = corpus.lattice_lm(directory)
                self._own_lm[directory] = BackOffModel(load_fst(path)) if path else self._unigram
        lang = corpus.lang
        self._lexicon = LexiconFst(lang.directory / "L.fst", lang.disambiguation_symbols) if with_reference else None

    @cached_property
    def _unigram(self) -> LanguageModel:
        return unigram_of_transcripts(self._corpus.data, self._corpus.lang)

    def __call__(self, key: str, lattices: list[tuple[Lattice, Path]], alignment: Ints) -> Lattice:
        """Prunes, rescores and merges an utterance's lattices, and adds the reference path if it is needed."""
        lattice, *others = (self._pruned_and_rescored(lattice, path.parent) for lattice, path in lattices)
        for other in others:
            lattice = edit.merge(lattice, other)
        if not self._with_reference:
            return lattice
        words = self._corpus.lang.word_ids(self._corpus.data.transcript(key))
        lattice = edit.mark_correct_paths(lattice, Lattice.chain(alignment, words))
        if np.any(lattice.word == edit.CORRECT):
            return lattice
        reference = self.reference(words, alignment, self._new_lm or self._own_lm[lattices[0][1].parent])
        reference.word[reference.target == FINAL] = edit.CORRECT
        return edit.union(lattice, reference)

    def _pruned_and_rescored(self, lattice: Lattice, directory: Path) -> Lattice:
        if self._options.beam is not None:
            lattice = edit.prune(lattice, self._options.beam, _BEAM_ACWT)
        if self._new_lm is None:
            return lattice
        words = set(lattice.word[lattice.connect_and_sort()].tolist())
        bare = self._own_lm[directory].rescore(lattice, -1)
        if not words <= set(bare.word.tolist()):
            raise BadUtterance("its lattice has a word that its own language model lacks: give that as --lattice-lm")
        return self._new_lm.rescore(bare)

    def reference(self, words: list[int], alignment: Ints, lm: LanguageModel) -> Lattice:
        """Returns the alignment as a path, with the cost that the decoding graph would have given it."""
        assert self._lexicon is not None
        transitions = self._corpus.model.transitions
        cost = self._lexicon.cost(words, transitions.phone[alignment[transitions.is_exit[alignment]]].tolist())
        if cost == np.inf:
            raise BadUtterance(f"{self._corpus.inputs.lang / 'L.fst'} does not spell its transcript as it is aligned")
        path = lm.rescore(Lattice.chain(alignment, words, cost - transitions.graph_log_weight[alignment].sum()))
        if FINAL not in path.target:
            raise BadUtterance("the language model gives its transcript no probability")
        return path
