"""Recognises speech: cuts it at pauses, adapts to each voice, decodes, and chooses words by minimum Bayes risk."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, groupby, tee
from typing import Any, NamedTuple

from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.lang import MARKS
from kaldi_discrim.dirs.second import SecondSystem
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.lattice.combination import Combiner
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.mbr import TimedWord, timed_words, weighted
from kaldi_discrim.lattice.posterior import posterior_of
from kaldi_discrim.lattice.sentences import nbest
from kaldi_discrim.lattice.word_lattice import Spelling
from kaldi_discrim.lm.rescoring import Rescorer
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console, LoggingConsole
from kaldi_discrim.search.adapting import FmllrOptions
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.system.acoustics import Acoustics, Speaker
from kaldi_discrim.system.edges import frame_edges
from kaldi_discrim.system.pauses import is_long, pieces
from kaldi_discrim.system.speech import Speech, in_groups
from kaldi_discrim.system.voices import voices
from kaldi_discrim.transcript.timed import Phone, Transcript, Word

_FMLLR = FmllrOptions(silence_weight=0.01)
_ROUGH = BeamOptions(acwt=1 / 14, beam=9.0, max_active=1500)
_ROUGH_SECONDS = 20.0, 120.0  # of a voice's speech, in each pass before the last
_ESTIMATES = 2  # from the paths of each pass. The second has better posteriors of the Gaussians
_USUAL_LMWT, _LATTICE_BEAM = 14.0, 7.0

_Sentence = tuple[float, str]  # its log posterior and its words


@dataclass(frozen=True, kw_only=True)
class RecognitionOptions(Options):
    nbest: int | None = option(None, "find this many of the likeliest sentences", at_least=1, at_most=10_000)
    lmwt: float | None = option(None, "the language model's weight; by default the system's own, or 14", above=0)
    beam: float = option(12.0, "drop a path that costs this much more than the best at its frame", above=0)
    fmllr: bool = option(True, "adapt to each speaker who has enough speech")


@dataclass(frozen=True)
class _Piece:
    speech: Speech
    group: Speech  # the first piece of its group
    speaker: Speaker | None  # None if it has no frames
    lattice: Lattice | BadUtterance | None = None


class _Decoded(NamedTuple):
    utterance: Speech  # that the piece is a part of
    words: list[Word]
    sentences: list[_Sentence]
    fault: BadUtterance | None = None


class Transcriber:
    """Holds a system's graph. Threads may share it."""

    def __init__(self, acoustics: Acoustics, console: Console | None = None) -> None:
        system, model_dir = acoustics.system, acoustics.system.unadapted
        self._acoustics, self._transitions, graph = acoustics, model_dir.model.transitions, system.graph
        self.lang = graph.lang if (graph.directory / "words.txt").exists() else system.lang
        graph.check(self._transitions, model_dir.model_path)
        rescorer = _rescorer(graph) if graph.has_whole_model else None
        with graph.loaded_for(self._transitions, model_dir.model_path) as fst:
            self._decoder = LatticeDecoder(fst, self._transitions, _ROUGH, rescorer)
        self._second: tuple[Transcriber, Combiner] | None = None
        if not acoustics.network and (
            second := SecondSystem.beside(system.model_dir, graph, console or LoggingConsole())
        ):
            other = second.model_dir
            unadapted = other.alignment_model if other.is_adapted else other
            system = replace(system, model_dir=other, unadapted=unadapted, graph_dir=second.graph.directory)
            self._second = Transcriber(Acoustics(system)), Combiner(self._transitions, other.transitions)

    def transcribe(
        self, utterances: Iterable[Speech], options: RecognitionOptions, map: Callable[..., Iterator[Any]] = map
    ) -> Iterator[tuple[Speech, Transcript | BadUtterance]]:
        """Yields each utterance's result, in order. Those of a speaker must be together. `map` may be a pool's."""
        groups = in_groups(chain.from_iterable(map(_pieces, utterances)))
        if self._second:
            (other, combiner), (ours, theirs) = self._second, tee(groups)
            pairs = zip(self._searched(ours, options, map), other._searched(theirs, options, map), strict=True)
            searched = map(partial(_combined, combiner, self._weights_for(options)), pairs)
        else:
            searched = self._searched(groups, options, map)
        decoded = map(partial(self._choose_words, options), searched)
        for speech, run in groupby(decoded, lambda piece: piece.utterance):
            yield speech, _joined(speech, list(run), options.nbest)

    def _searched(
        self, groups: Iterable[list[Speech]], options: RecognitionOptions, map: Callable[..., Iterator[Any]]
    ) -> Iterator[_Piece]:
        with_speakers = chain.from_iterable(map(partial(self._with_speakers, options), groups))
        searched = map(partial(self._search, options), with_speakers)
        if not (options.fmllr and self._acoustics.takes_mllr):
            return searched
        by_group = (list(run) for _, run in groupby(searched, lambda piece: piece.group))
        return chain.from_iterable(map(partial(_with_mllr, self._beams(options).acwt), by_group))

    def _with_speakers(self, options: RecognitionOptions, group: list[Speech]) -> list[_Piece]:
        heard = [piece for piece in group if len(piece.features)]
        may_change = len(heard) > 1 and any(is_long(piece.whole or piece) for piece in heard)
        speakers: dict[Speech, Speaker] = {}
        for numbers in voices([piece.features for piece in heard]) if may_change else [list(range(len(heard)))]:
            if voice := [heard[number] for number in numbers]:
                speakers |= dict.fromkeys(voice, self._speaker(voice, options.fmllr))
        return [_Piece(piece, group[0], speakers.get(piece)) for piece in group]

    def _speaker(self, voice: Sequence[Speech], adapts: bool) -> Speaker:
        """A transform needs far less speech than a group has, so the rough passes take only some of it."""
        acoustics, frames = self._acoustics, sum(len(piece.features) for piece in voice)
        speaker = acoustics.speaker([piece.features for piece in voice])
        if not (adapts and frames > _FMLLR.least_frames and (speaker.model.takes_fmllr or acoustics.can_adapt)):
            return speaker
        for seconds in _ROUGH_SECONDS:
            raws = [piece.features for piece in _sample(voice, seconds)]
            paths = []
            for raw in raws:
                with suppress(BadUtterance):  # the last pass reports it
                    paths.append((raw, posterior_of(self._decoder.rough_path(speaker.scores(raw)))))
            for _ in range(_ESTIMATES):
                speaker = speaker.adapted(paths, _FMLLR)
            if len(raws) == len(voice):  # a second pass over the same speech gains nothing
                break
        return speaker

    def _beams(self, options: RecognitionOptions) -> BeamOptions:
        """They are measured at the words' own weight, unless that is so unusual that they would mean another thing."""
        lmwt = min(max(self._weights_for(options)[0], 10), 17)
        return BeamOptions(acwt=1 / lmwt, beam=options.beam, lattice_beam=_LATTICE_BEAM)

    def _search(self, options: RecognitionOptions, piece: _Piece) -> _Piece:
        if (speaker := piece.speaker) is None:
            return piece
        scores = speaker.network_scores if self._acoustics.network else speaker.scores
        try:
            found = self._decoder.with_options(self._beams(options)).decode(scores(piece.speech.features))
        except BadUtterance as fault:
            return replace(piece, lattice=fault)
        return replace(piece, lattice=found.lattice)

    def _choose_words(self, options: RecognitionOptions, searched: _Piece) -> _Decoded:
        piece, lattice = searched.speech, searched.lattice
        utterance, weights = piece.whole or piece, self._weights_for(options)
        if not isinstance(lattice, Lattice):
            return _Decoded(utterance, [], [(0.0, "")], lattice)
        try:
            timed = timed_words(lattice, self._transitions, self._spelling, *weights)
        except BadUtterance as fault:
            return _Decoded(utterance, [], [], fault)
        best = nbest(weighted(lattice, *weights), options.nbest) if options.nbest else []
        sentences = [(math.log(max(posterior, 1e-300)), self._text(words)) for words, posterior in best]
        return _Decoded(utterance, [self._word(piece, each) for each in timed if self._text([each.word])], sentences)

    def _weights_for(self, options: RecognitionOptions) -> tuple[float, float]:
        return options.lmwt or self._weights[0], self._weights[1]

    @cached_property
    def _weights(self) -> tuple[float, float]:
        """The system's own weight for the language model, and its word insertion penalty."""
        if network := self._acoustics.network:
            return network.weights
        return (info.lmwt, info.word_ins_penalty) if (info := self._acoustics.system.info) else (_USUAL_LMWT, 0.0)

    @cached_property
    def _spelling(self) -> Spelling:
        names = "word_boundary.int", "align_lexicon.int"
        has_own = any((self.lang.directory / "phones" / name).exists() for name in names)
        return (self.lang if has_own else self._acoustics.system.lang).spelling

    def _text(self, words: list[int]) -> str:
        return " ".join(word for word in self.lang.spell(words) if word not in MARKS)

    def _word(self, piece: Speech, word: TimedWord) -> Word:
        def seconds(frame: float) -> float:
            return round(min(piece.start + float(frame_edges(piece.extractor, frame)), piece.end), 4)

        names = self._acoustics.system.lang.phones.names
        phones = (
            Phone(names[phone], seconds(start), seconds(end), word.confidence) for phone, start, end in word.phones
        )
        return Word(self._text([word.word]), seconds(word.start), seconds(word.end), word.confidence, tuple(phones))


def _with_mllr(acwt: float, group: list[_Piece]) -> list[_Piece]:
    """Rescores the lattices of each voice of a group."""
    by_voice: dict[Speaker, dict[Speech, Lattice]] = {}
    for piece in group:
        if piece.speaker and isinstance(piece.lattice, Lattice):
            by_voice.setdefault(piece.speaker, {})[piece.speech] = piece.lattice
    rescored: dict[Speech, Lattice] = {}
    for speaker, lattices in by_voice.items():
        heard = [(lattice, speech.features) for speech, lattice in lattices.items()]
        rescored |= zip(lattices, speaker.with_mllr(heard, acwt), strict=True)
    return [replace(piece, lattice=rescored.get(piece.speech, piece.lattice)) for piece in group]


def _combined(combiner: Combiner, weights: tuple[float, float], pair: tuple[_Piece, _Piece]) -> _Piece:
    first, second = pair
    if isinstance(first.lattice, Lattice) and isinstance(second.lattice, Lattice):
        return replace(first, lattice=combiner(first.lattice, second.lattice, *weights))
    return first


def _rescorer(graph: GraphDirectory) -> Rescorer | None:
    from kaldi_discrim.search.graph_model import WholeModel  # slow to load

    try:
        whole = WholeModel.beside(graph)
    except DiscrimError as fault:  # its advice ends with an option of decode
        raise DiscrimError(str(fault).partition(", or give --whole-lm")[0]) from None
    return whole.rescorer() if whole else None


def _pieces(speech: Speech) -> list[Speech]:
    """An utterance with no speech still needs a piece, to keep its place among the results."""
    return pieces(speech) or [speech.part(0, 0)]


def _sample(voice: Sequence[Speech], seconds: float) -> list[Speech]:
    """Takes pieces at even steps, which last about `seconds` in all."""
    count = min(len(voice), math.ceil(len(voice) * seconds / sum(piece.duration for piece in voice)))
    return [voice[number * len(voice) // count] for number in range(count)]


def _joined(speech: Speech, decoded: list[_Decoded], size: int | None) -> Transcript | BadUtterance:
    if fault := next((piece.fault for piece in decoded if piece.fault), None):
        return fault
    sentences: list[_Sentence] = [(0.0, "")] if size else []
    for piece in decoded if size else ():
        pairs = ((ours + theirs, before, after) for ours, before in sentences for theirs, after in piece.sentences)
        sentences = [(total, " ".join(filter(None, texts))) for total, *texts in heapq.nlargest(size or 0, pairs)]
    words = tuple(word for piece in decoded for word in piece.words)
    alternatives = tuple((text, math.exp(total)) for total, text in sentences)
    return Transcript(
        speech.id, speech.recording, speech.speaker, speech.start, speech.end, words, speech.channel, alternatives
    )
