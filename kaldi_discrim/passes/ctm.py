"""Formats an alignment's words and phones as CTM lines: `utterance channel start duration label`."""

from collections.abc import Sequence

from kaldi_discrim.arrays import Ints
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import Lang, phone_times, spoken_words
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import read_symbols
from kaldi_discrim.lattice.graph import Spans
from kaldi_discrim.model.transitions import TransitionModel

CTM_FILES = ("words.ctm", "phones.ctm")


class CtmWriter:
    """Makes CTM lines, with times in seconds from the start of the utterance."""

    def __init__(self, data: DataDirectory, lang: Lang, transitions: TransitionModel) -> None:
        self._data, self._lang, self._lexicon, self._transitions = data, lang, lang.lexicon, transitions
        self._phone_names = {number: name for name, number in read_symbols(lang.directory / "phones.txt").items()}
        self._frame_shift = data.frame_shift()

    def entries(self, key: str, alignment: Ints) -> dict[str, bytes]:
        """Returns an utterance's lines for each CTM file. An out-of-vocabulary word keeps its spelling."""
        transcript, phones = self._data.transcript(key), phone_times(alignment, self._transitions)
        words = self._lexicon.word_times(self._lang.word_ids(transcript), phones)
        phones = phones.take(phones.label > 0)
        phone_names = [self._phone_names[phone] for phone in phones.label.tolist()]
        lines = self._lines(key, words, spoken_words(transcript)), self._lines(key, phones, phone_names)
        return dict(zip(CTM_FILES, lines, strict=True))

    def _lines(self, key: str, spans: Spans, names: Sequence[str]) -> bytes:
        starts, durations = self._frame_shift * spans.start, self._frame_shift * (spans.end - spans.start)
        rows = zip(starts.tolist(), durations.tolist(), names, strict=True)
        return encode("".join(f"{key} 1 {start:.3f} {duration:.3f} {name}\n" for start, duration, name in rows))
