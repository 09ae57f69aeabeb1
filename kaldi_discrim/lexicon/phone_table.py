"""Fits a lexicon to the phones.txt of a trained model."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import read_symbols
from kaldi_discrim.lexicon.lexicon import Lexicon, flat, some
from kaldi_discrim.lexicon.phones import POSITION, SILENCE, SPOKEN_NOISE, first_named, inventory_of, is_nonspeech


@dataclass(frozen=True)
class PhoneTable:
    path: Path
    ids: dict[str, int]  # of real phones, in order

    @classmethod
    def read(cls, path: Path) -> "PhoneTable":
        symbols = sorted(read_symbols(path).items(), key=lambda pair: pair[1])
        ids = {name: number for name, number in symbols if number and name[0] != "#"}
        if not ids or len(set(ids.values())) < len(ids):
            raise DiscrimError(f"{path}: expected a phones.txt, in which each phone has a number of its own")
        return cls(path, ids)

    def fit(self, lexicon: Lexicon, position_dependent: bool) -> Lexicon:
        """Returns the lexicon with all the table's phones and no others, so that the model takes its lang directory."""
        is_marked = any(map(POSITION.search, self.ids)) and not lexicon.phones.word_boundary
        if is_marked != position_dependent:
            raise DiscrimError(
                f"{self.path} has phones {'with' if is_marked else 'without'} the endings _B, _E, _I and _S. "
                f"Pass --position-dependent-phones {str(is_marked).lower()}"
            )
        names = list(dict.fromkeys(POSITION.sub("", name) if is_marked else name for name in self.ids))
        ours = flat(lexicon.phones.silence)
        if is_marked:
            silence = [name for name in names if name in self.ids]  # only silence is also used outside words
        else:
            speech = flat(lexicon.phones.nonsilence)
            silence = [name for name in names if name in ours or (is_nonspeech(name) and name not in speech)]
        if set(names) == set(lexicon.phones.names) and set(silence) == set(ours):
            return lexicon
        silence = silence or names[:1]  # Kaldi numbers silence first
        pause = lexicon.phones.optional_silence
        pause = pause if pause in silence else first_named(SILENCE, silence) or silence[0]
        noise = first_named(SPOKEN_NOISE, silence) or pause
        renamed = {phone: noise for phone in ours if phone not in names and SPOKEN_NOISE.fullmatch(phone)}
        renamed |= {phone: pause for phone in ours if phone not in names and SILENCE.fullmatch(phone)}
        entries = lexicon.entries.renaming(renamed)
        if strangers := sorted(entries.phones.difference(names)):
            raise DiscrimError(
                f"the lexicon has phones that {self.path} lacks, so the model cannot say them: {some(strangers, 10)}. "
                f"The first is in {entries.word_with(strangers[0])}. Spell such words with the model's phones, "
                "or leave them out"
            )
        phones = inventory_of(silence, pause, [name for name in names if name not in silence])
        return replace(lexicon, entries=entries, phones=phones)
