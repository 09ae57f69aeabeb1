"""Aligns a speaker's utterances with transcripts that may be wrong, and adapts to the speaker on the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby, pairwise

import numpy as np

from kaldi_discrim.arrays import Floats32, offsets_of
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.graph.gaps import WordGraphs
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.io.files import naming
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.search.adapting import FmllrOptions
from kaldi_discrim.search.anchors import align_in_windows
from kaldi_discrim.search.background import Background
from kaldi_discrim.search.fit import worst_stretch
from kaldi_discrim.search.mending import mended
from kaldi_discrim.search.paths import Path, Place
from kaldi_discrim.search.scores import GmmScores
from kaldi_discrim.search.tolerant import Windows
from kaldi_discrim.system.acoustics import Acoustics, Speaker
from kaldi_discrim.system.realigning import realigned
from kaldi_discrim.system.speech import Speech
from kaldi_discrim.system.spelling import Speller, TextWord
from kaldi_discrim.system.timing import joined, timed
from kaldi_discrim.transcript.timed import Transcript

_ENOUGH_FRAMES = 4000  # of words, to adapt to
_PIECE_FRAMES = 6000  # a longer utterance may have several voices, so each piece of it is adapted to on its own
_CONTEXT = 50  # frames on each side, more than any GMM's features depend on
# The filler's log-likelihood ratio: for a first pass, and then how far it lies below that of the words there. Right
# words have about 6 in clean speech, but 2 in noise.
_FIRST_LEVEL, _MARGIN = -2.0, 6.0


@dataclass(frozen=True, eq=False)
class _Utterance:
    speech: Speech
    words: Sequence[TextWord]


@dataclass(frozen=True)
class _Voice:
    unadapted: Speaker
    adapted: Speaker
    level: float  # of the filler


class Aligner:
    """Threads may share it."""

    def __init__(self, acoustics: Acoustics) -> None:
        lang, model_dir = acoustics.system.lang, acoustics.unadapted.model_dir
        self._acoustics, self._speller = acoustics, Speller(lang)
        self._inputs = f"{lang.directory} and {model_dir.directory}"
        with naming(self._inputs):
            hmms = Hmms(model_dir.model.transitions, model_dir.tree, TransitionOptions())
            self._graphs = WordGraphs(hmms, self._speller.silence)
        self._background = cache(lambda model: Background(model.model_dir.model, lang.phones))

    def align(self, group: Sequence[Speech], texts: Sequence[str]) -> list[Transcript | BadUtterance]:
        """Aligns one speaker's utterances. It gives each a transcript, or the reason that it has none."""
        utterances = [_Utterance(speech, self._speller(text)) for speech, text in zip(group, texts, strict=True)]
        speaker = self._acoustics.speaker([speech.features for speech in group])
        short = [each for each in utterances if each.words and len(each.speech.features) < 2 * _PIECE_FRAMES]
        results: dict[_Utterance, Transcript] = {}
        with naming(self._inputs):
            if short:
                voice = self._adapt(speaker, self._sample(speaker, short))
                results = {each: self._last_pass(voice, each) for each in short}
            for each in utterances:
                if each.words and each not in results:
                    results[each] = joined(each.speech, list(self._in_pieces(speaker, each)))
        return [results.get(each) or BadUtterance("its transcript has no words") for each in utterances]

    def _sample(self, speaker: Speaker, utterances: Sequence[_Utterance]) -> list[tuple[Floats32, Path]]:
        """Makes a first pass over enough utterances to adapt to, taken from all over the group."""
        paths, frames = [], 0
        for each in (each for first in range(7) for each in utterances[first::7]):
            paths.append((each.speech.features, path := self._first_pass(speaker, each)))
            if (frames := frames + int(np.sum(path.word >= 0))) >= _ENOUGH_FRAMES:
                break
        return paths

    def _in_pieces(self, speaker: Speaker, whole: _Utterance) -> Iterator[Transcript]:
        path = self._first_pass(speaker, whole)
        cuts = [Place(cut, path.word_after(cut)) for cut in _safest_cuts(path)]
        for start, end in pairwise([Place(0, 0), *cuts, Place(len(path), len(whole.words))]):
            piece = _Utterance(whole.speech.part(start.frame, end.frame), whole.words[start.word : end.word])
            raw = piece.speech.features
            voice = self._adapt(self._acoustics.speaker([raw]), [(raw, path[start.frame : end.frame])])
            yield self._last_pass(voice, piece)

    def _first_pass(self, speaker: Speaker, utterance: _Utterance) -> Path:
        return align_in_windows(self._windows(speaker, _FIRST_LEVEL, utterance), len(utterance.speech.features))

    def _adapt(self, speaker: Speaker, paths: Sequence[tuple[Floats32, Path]]) -> _Voice:
        ratios = np.concatenate([path.ratio[path.word >= 0] for _, path in paths])
        adapted = speaker.adapted([(raw, _posterior(path)) for raw, path in paths], FmllrOptions())
        return _Voice(speaker, adapted, float(ratios.mean()) - _MARGIN if len(ratios) else _FIRST_LEVEL)

    def _last_pass(self, voice: _Voice, utterance: _Utterance) -> Transcript:
        """A transform can ruin a short utterance that is unlike the rest, so a poor fit is tried without it."""
        tried = []
        for speaker in dict.fromkeys((voice.adapted, voice.unadapted)):
            windows = self._windows(speaker, voice.level, utterance)
            path = align_in_windows(windows, len(utterance.speech.features))
            is_speech = ~path.is_pause
            tried.append((fit := path.ratio[is_speech].sum() / max(is_speech.sum(), 1), speaker, windows, path))
            if fit > voice.level + _MARGIN / 2 or 2 * len(path) >= _PIECE_FRAMES:
                break
        _, speaker, windows, path = max(tried, key=lambda each: each[0])
        path, gaps = mended(path, windows)
        if self._acoustics.network:
            path = realigned(path, gaps, windows, partial(_network_scores, speaker, utterance.speech.features))
        return timed(utterance.speech, utterance.words, speaker, path, gaps)

    def _windows(self, speaker: Speaker, level: float, utterance: _Utterance) -> Windows:
        def scores(frames: range) -> GmmScores:
            raw, within = _with_context(utterance.speech.features, frames)
            wider = speaker.scores(raw)
            return replace(wider, features=wider.features[within])

        words = [word.pronunciations for word in utterance.words]
        return Windows(self._graphs, self._background(speaker.model), scores, words, level)


def _network_scores(speaker: Speaker, features: Floats32, frames: range) -> Floats32:
    raw, within = _with_context(features, frames)
    return speaker.network_scores(raw).log_likelihoods[within]


def _with_context(features: Floats32, frames: range) -> tuple[Floats32, slice]:
    """Returns some frames with those around them, and where they lie among those."""
    before = min(frames.start, _CONTEXT)
    return features[frames.start - before : frames.stop + _CONTEXT], slice(before, before + len(frames))


def _safest_cuts(path: Path) -> Iterator[int]:
    """Yields the cuts between pieces. The last pass cannot move a word across one, so they are where all fits well."""
    cuts = [cut for run in path.anchors() for cut in path.cuts(run) if cut < len(path) - _PIECE_FRAMES // 2]
    for number, near in groupby(cuts, lambda cut: 3 * cut // _PIECE_FRAMES):
        if number and number % 3 == 0:
            yield min(near, key=lambda cut: worst_stretch(path.ratio[cut - 2 * _CONTEXT : cut + 2 * _CONTEXT]))


def _posterior(path: Path) -> Posterior:
    is_aligned = path.alignment > 0
    return Posterior(offsets_of(is_aligned), path.alignment[is_aligned], np.ones(is_aligned.sum(), np.float32))
