"""The best path through some frames and some words, where the words may be wrong."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from kaldi_discrim._kernels.viterbi import best_path
from kaldi_discrim.arrays import Floats32
from kaldi_discrim.graph.gaps import GapCosts, Pronunciations, WordGraph, WordGraphs
from kaldi_discrim.io.waiting import stop_if_unwanted
from kaldi_discrim.search.background import Background
from kaldi_discrim.search.fit import worst_stretch
from kaldi_discrim.search.paths import Path
from kaldi_discrim.search.scores import GmmScores, Scores

_ACWT = 0.1
_PLAIN_BEAM = 10.0
# Where words are cheap to pass over, a chance match further on can push the right path out of a narrow beam.
_SHORT_GAPS, _SHORT_BEAM = GapCosts(entry=8.0, word=2.0), 22.0
_LONG_GAPS, _LONG_BEAMS = GapCosts(entry=8.0, word=0.25), (45.0, 20.0)  # the second is for when memory runs out
_SHORT_GAP_WORDS, _SHORT_GAP_FRAMES = 3, 150
_MIN_ACTIVE, _MAX_BYTES = 20, 100_000_000


@dataclass(frozen=True, eq=False)
class Windows:
    """Searches any part of one utterance."""

    graphs: WordGraphs
    background: Background
    scores: Callable[[range], GmmScores]  # of some frames
    words: Sequence[Pronunciations]
    level: float  # the filler's log-likelihood for speech, less the background's

    def best(self, frames: range, words: Sequence[int], *, free_start: bool = False, free_end: bool = False) -> Path:
        """Returns the best path, which has only filler if the search fails.

        With a free start or end, it need not begin at the first of the words, or reach the last.
        """
        window, said = self._window(frames), [self.words[word] for word in words]

        def graph(gaps: GapCosts | None) -> WordGraph:
            return self.graphs(said, gaps).with_free_end() if free_end else self.graphs(said, gaps)

        # Most transcripts are right, or nearly, and the less that a graph allows the quicker it is searched.
        paths = []
        if not free_start:
            plain = window.search(graph(None), _PLAIN_BEAM)
            if plain and _ACWT * worst_stretch(plain.ratio - window.filler_ratio) < _SHORT_GAPS.entry:
                return plain.renumbered(words)
            if path := window.search(graph(_SHORT_GAPS), _SHORT_BEAM):
                gaps = path.gaps(path.word_after(len(path)) if free_end else len(words))
                if all(len(gap.words) <= _SHORT_GAP_WORDS and len(gap.speech) <= _SHORT_GAP_FRAMES for gap in gaps):
                    return path.renumbered(words)
                paths.append(path)
        widest = graph(replace(_LONG_GAPS, free_start=free_start))
        paths += islice(filter(None, (window.search(widest, beam) for beam in _LONG_BEAMS)), 1)
        return max(paths, key=lambda path: path.ratio.sum()).renumbered(words) if paths else window.all_filler()

    def forced(self, frames: range, words: Sequence[int]) -> Path | None:
        """Returns the best path that has all the words, however badly they fit."""
        found = self._window(frames).search(self.graphs([self.words[word] for word in words]), np.inf)
        return found and found.renumbered(words)

    def forced_by(self, scores: Scores, words: Sequence[int]) -> Path | None:
        """Returns the best path through all the words by other scores, which have no background to give ratios."""
        zeros, graph = np.zeros(len(scores), np.float32), self.graphs([self.words[word] for word in words])
        found = _Window(scores, zeros, zeros, zeros > 0).search(graph, _SHORT_BEAM)
        return found and found.renumbered(words)

    def _window(self, frames: range) -> "_Window":
        stop_if_unwanted()
        scores = self.scores(frames)
        speech, silence = self.background(scores.features)
        background = np.maximum(speech, silence)
        filler = np.maximum(speech + np.float32(self.level), silence + np.float32(min(self.level, 0)))
        return _Window(scores, background, filler, speech > silence)


@dataclass(frozen=True, eq=False)
class _Window:
    scores: Scores
    background: Floats32
    filler: Floats32
    sounds_like_speech: np.ndarray

    @property
    def filler_ratio(self) -> Floats32:
        return self.filler - self.background

    def search(self, graph: WordGraph, beam: float) -> Path | None:
        found, scorer = None, self.scores.frame_scorer()
        with suppress(OverflowError):
            found = best_path(graph.fst, graph.pdf, scorer, _ACWT, beam, _MIN_ACTIVE, _MAX_BYTES, self.filler)
        if not found:
            return None
        labels, _, log_likelihoods = found
        begins = graph.begins[labels]
        word = graph.word[labels[begins]][np.cumsum(begins) - 1]
        ratio = log_likelihoods - self.background
        return Path(graph.transition_id[labels], word, begins, ratio, self.sounds_like_speech)

    def all_filler(self) -> Path:
        return Path.of_filler(self.filler_ratio, self.sounds_like_speech)
