"""Checks that lattices use the words of a lang directory."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from kaldi_discrim.checks.lattice_sample import SampledPath
from kaldi_discrim.checks.mismatch import Mismatch
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.io.files import read_bytes
from kaldi_discrim.lattice.transcript import Pronunciation

_MISSPELT_SHARE = 0.25


def spelling_mismatch(sample: Sequence[SampledPath], lattice_dir: Path, lang: Lang) -> Mismatch | None:
    """Finds lattices whose phones spell other words than their word ids stand for."""
    path = lang.directory / "phones/align_lexicon.int"
    sample = [each for each in sample if each.words]
    if not sample or not path.exists():
        return None
    speller = _Speller(path, {word for each in sample for word in each.words}, len(lang.phones.names))
    misspelt = [(each.key, *found) for each in sample if (found := speller.mistaken_word(each))]
    if len(misspelt) < min(2, len(sample)):
        return None
    key, labelled, spelt = misspelt[0]
    names = lang.word_names
    return Mismatch(
        f"the lattices in {lattice_dir} seem to have been made with another words.txt than that of {lang.directory}: "
        f"in {len(misspelt)} of {len(sample)} sampled, the words do not fit the phones. In {key}, word {labelled} "
        f"({names.get(labelled, 'not listed')}) has the phones of {names.get(spelt, 'no listed word')}. "
        "Give the lang directory that made them, or make them again",
        certain=len(misspelt) >= _MISSPELT_SHARE * len(sample),
    )


class _Speller:
    """Matches words to phones. It parses only the lexicon rows that it needs, since parsing them all is slow."""

    def __init__(self, path: Path, words: set[int], num_phones: int) -> None:
        self._lines, self._num_phones = read_bytes(path).splitlines(), num_phones
        wanted = {b"%d" % word for word in (0, *words)}
        self._sampled = self._parse([line for line in self._lines if line and line.partition(b" ")[0] in wanted])

    @staticmethod
    def _parse(lines: list[bytes]) -> dict[int, list[Pronunciation]]:
        lexicon = defaultdict(list)
        for row in map(bytes.split, lines):
            if len(row) > 2 and all(field.isdigit() and len(field) < 10 for field in row):
                lexicon[int(row[0])].append(tuple(map(int, row[2:])))
        return dict(lexicon)

    @cached_property
    def _word_of(self) -> dict[Pronunciation, int]:
        return {phones: word for word, options in self._parse(self._lines).items() if word for phones in options}

    def mistaken_word(self, path: SampledPath) -> tuple[int, int] | None:
        """Returns the first word that does not fit its phones, and the word that does fit them.

        If no other word fits, the cause is an unlisted pronunciation or an utterance that was cut off.
        """
        if 0 not in self._sampled:
            return None  # without the optional silence, nothing can be followed
        starts = {0}
        for word in path.words:
            if any(max(phones) >= self._num_phones for phones in self._sampled.get(word, ())):
                return None  # prepare_lang.sh --unk-fst: the word may have any phones
            while not (after_silence := self._ends(0, path.phones, starts)) <= starts:
                starts |= after_silence
            if not (ends := self._ends(word, path.phones, starts)):
                rest = path.phones[max(starts) :]
                if any(phones[: len(rest)] == rest for phones in self._sampled.get(word, ())):
                    return None
                spelt = (self._word_of.get(rest[:length]) for length in range(len(rest), 0, -1))
                return next(((word, other) for other in spelt if other), None)
            starts = ends
        return None

    def _ends(self, word: int, phones: Pronunciation, starts: set[int]) -> set[int]:
        options = self._sampled.get(word, ())
        return {at + len(each) for at in starts for each in options if phones[at : at + len(each)] == each}
