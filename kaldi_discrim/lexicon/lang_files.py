"""The files of a lang directory, as utils/prepare_lang.sh writes them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints, in_blocks, ints, offsets_of
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import read_lines
from kaldi_discrim.lexicon.lexicon import Lexicon, PhoneRows, SentenceSilence, flat, some
from kaldi_discrim.lexicon.phone_table import PhoneTable
from kaldi_discrim.lexicon.topology import topology_text
from kaldi_discrim.lexicon.transducer import Pronunciations, disambiguation_numbers, lexicon_fst
from kaldi_discrim.options import Options, option

SIL_PROB = 0.5

_PLACES = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}
_Files = Iterator[tuple[str, bytes]]


@dataclass(frozen=True, kw_only=True)
class LangOptions(Options):
    position_dependent_phones: bool = option(True, "mark each phone's place in its word with _B, _E, _I or _S")
    sil_prob: float = option(SIL_PROB, "the probability of silence between words", at_least=0)
    num_sil_states: int = option(5, "the HMM states of a silence phone: 1, or 3 or more", at_least=1, at_most=100)
    num_nonsil_states: int = option(3, "the HMM states of any other phone", at_least=1, at_most=100)
    share_silence_phones: bool = option(False, "give all silence phones the same pdfs")
    phone_symbol_table: str | None = option(None, "the phones.txt of a trained model that is to use this lexicon")
    extra_word_disambig_syms: str | None = option(None, "a file of further symbols that a grammar may have, like #0")
    num_extra_phone_disambig_syms: int = option(
        1, "disambiguation symbols beyond those that words need; the last is for silence", at_least=1, at_most=10000
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sil_prob >= 1:
            raise ArgumentError(f"--sil-prob must be below 1, not {self.sil_prob:g}")
        if self.num_sil_states == 2:
            raise ArgumentError("--num-sil-states must be 1, or 3 or more, since with 2 silence could never end")


class LangFiles:
    """Checks that a lexicon and the options fit. Iterating gives the name and the contents of each file in turn."""

    def __init__(self, lexicon: Lexicon, options: LangOptions) -> None:
        self._options, self._is_marked = options, options.position_dependent_phones
        if self._is_marked and lexicon.phones.word_boundary:
            raise DiscrimError(
                "the dict directory has its own word_boundary.txt. Pass --position-dependent-phones false"
            )
        table = PhoneTable.read(Path(options.phone_symbol_table)) if options.phone_symbol_table else None
        self.lexicon = table.fit(lexicon, self._is_marked) if table else lexicon
        self._silence_names = set(flat(self.lexicon.phones.silence))
        self._silence = flat(self._marked(self.lexicon.phones.silence))
        self._speech = flat(self._marked(self.lexicon.phones.nonsilence))
        names = self._silence + self._speech
        if table and (missing := [name for name in names if name not in table.ids]):
            raise DiscrimError(f"{table.path} lacks {some(missing)}. Give the phones.txt of a whole lang directory")
        self._phones = table.ids if table else {name: number for number, name in enumerate(names, 1)}
        self._grammar_symbols = ["#0", *self._read_extra_symbols()]
        words = ["<eps>", *sorted(self.lexicon.words, key=encode), "#0", "<s>", "</s>", *self._grammar_symbols[1:]]
        self._words = {word: number for number, word in enumerate(words)}

    def __iter__(self) -> _Files:
        numbers = disambiguation_numbers(self.lexicon.entries.pronunciations, prefixes=not self._is_marked)
        count = int(numbers.max()) + self._options.num_extra_phone_disambig_syms
        symbols = [*(f"#{number}" for number in range(count + 1)), *self._grammar_symbols[1:]]
        first = max(self._phones.values()) + 1
        ids = {"<eps>": 0, **self._phones, **{symbol: number for number, symbol in enumerate(symbols, first)}}

        yield "phones.txt", _text(f"{name} {number}" for name, number in ids.items())
        yield "words.txt", _text(f"{word} {number}" for word, number in self._words.items())
        yield "oov.txt", _text([self.lexicon.unknown])
        yield "oov.int", _text([self._words[self.lexicon.unknown]])
        speech, silence = ([ids[name] for name in names] for names in (self._speech, self._silence))
        yield (
            "topo",
            encode(topology_text(speech, self._options.num_nonsil_states, silence, self._options.num_sil_states)),
        )
        yield from self._lists(ids, symbols)
        yield from self._sets(ids)
        yield from self._align_lexicon()

        pause, model = ids[self.lexicon.phones.optional_silence], self._silence_model()
        yield "L.fst", encode_fst(lexicon_fst(self._entries, model, pause))
        distinct = self._entries.ending_with(ints(np.where(numbers, first + numbers, 0)))
        loops = [(ids[symbol], self._words[symbol]) for symbol in self._grammar_symbols]
        yield "L_disambig.fst", encode_fst(lexicon_fst(distinct, model, pause, first + count, loops))

    def _read_extra_symbols(self) -> list[str]:
        symbols: list[str] = []
        path = self._options.extra_word_disambig_syms
        for number, symbol in read_lines(Path(path)) if path else ():
            is_taken = symbol in symbols or symbol in self.lexicon.words or symbol[1:].lstrip("-").isdigit()
            if symbol[0] != "#" or symbol == "#" or len(symbol.split()) > 1 or is_taken:
                raise DiscrimError(
                    f"{path}, line {number}: expected one new symbol such as #name, which is neither a number nor a "
                    f"word, but found {symbol[:60]!r}"
                )
            symbols.append(symbol)
        return symbols

    def _silence_model(self) -> float | SentenceSilence:
        if self.lexicon.sentence_silence:
            return self.lexicon.sentence_silence
        probability = self._options.sil_prob
        return SentenceSilence(probability) if probability and self.lexicon.has_silence_probabilities else probability

    def _marked(self, rows: PhoneRows) -> list[list[str]]:
        """Replaces each phone by its forms for each place in a word. Silence also has a form for between words."""

        def endings(phone: str) -> list[str]:
            return [""] if not self._is_marked else ["", *_PLACES] if phone in self._silence_names else [*_PLACES]

        return [[phone + ending for phone in row for ending in endings(phone)] for row in rows]

    @cached_property
    def _entries(self) -> Pronunciations:
        entries, names = self.lexicon.entries, self.lexicon.phones.names
        offsets = offsets_of([each.count(" ") + 1 for each in entries.pronunciations])
        index = {name: row for row, name in enumerate(names)}
        rows = np.fromiter(map(index.__getitem__, entries.each_phone()), np.int32, offsets[-1])
        place = np.zeros(len(rows), np.int8)
        place[offsets[:-1]] += 1
        place[offsets[1:] - 1] += 2
        endings = ("_I", "_B", "_E", "_S") if self._is_marked else ("",) * 4
        ids: Ints = ints([[self._phones[name + ending] for ending in endings] for name in names])
        words = ints([self._words[word] for word in entries.words])
        return Pronunciations(words, ids[rows, place], offsets, entries.numbers)

    def _lists(self, ids: Mapping[str, int], symbols: Sequence[str]) -> _Files:
        lists = {
            "silence": self._silence,
            "nonsilence": self._speech,
            "context_indep": self._silence,
            "optional_silence": [self.lexicon.phones.optional_silence],
            "disambig": symbols,
        }
        for name, phones in lists.items():
            yield f"phones/{name}.txt", _text(phones)
            yield f"phones/{name}.int", _text(ids[phone] for phone in phones)
            yield f"phones/{name}.csl", _text([":".join(str(ids[phone]) for phone in phones)])
        yield "phones/wdisambig.txt", _text(self._grammar_symbols)
        yield "phones/wdisambig_phones.int", _text(ids[symbol] for symbol in self._grammar_symbols)
        yield "phones/wdisambig_words.int", _text(self._words[symbol] for symbol in self._grammar_symbols)

    def _sets(self, ids: Mapping[str, int]) -> _Files:
        phones, is_shared = self.lexicon.phones, self._options.share_silence_phones
        sets = self._marked([*([flat(phones.silence)] if is_shared else phones.silence), *phones.nonsilence])
        kinds = ["not-shared not-split" if is_shared else "shared split", *["shared split"] * (len(sets) - 1)]
        questions, places, boundaries = self._marked(phones.extra_questions), [], phones.word_boundary
        if self._is_marked:
            for rows, endings in ((phones.nonsilence, [*_PLACES]), (phones.silence, ["", *_PLACES])):
                places += [[phone + ending for phone in flat(rows)] for ending in endings]
            boundaries = {phone: _PLACES.get(phone[-2:], "nonword") for phone in self._silence + self._speech}
        # Kaldi ends each question about places with a space, but only in the .txt file.
        for suffix, names, end in (("txt", {name: name for name in ids}, " "), ("int", _as_text(ids), "")):
            roots, asked, of_places = (
                [" ".join(map(names.__getitem__, row)) for row in rows] for rows in (sets, questions, places)
            )
            yield f"phones/sets.{suffix}", _text(roots)
            yield f"phones/roots.{suffix}", _text(map("{} {}".format, kinds, roots))
            yield f"phones/extra_questions.{suffix}", _text([*asked, *(row + end for row in of_places)])
            if boundaries:
                yield (
                    f"phones/word_boundary.{suffix}",
                    _text(f"{names[phone]} {kind}" for phone, kind in boundaries.items()),
                )

    def _align_lexicon(self) -> _Files:
        """Each line has a word twice and then its phones. Optional silence counts as the word <eps>."""
        pause, words = self._phones[self.lexicon.phones.optional_silence], [*self.lexicon.entries.words, "<eps>"]
        phones = np.append(self._entries.phones, np.int32(pause))
        offsets = ints(np.append(self._entries.offsets, len(phones)))

        def lines(heads: Sequence[object], names: Mapping[int, str]) -> list[bytes]:
            spelled = _spelled(phones, offsets, names)
            return [encode(f"{head} {head} {each}\n") for head, each in zip(heads, spelled, strict=True)]

        text = lines(words, {number: name for name, number in self._phones.items()})
        order = sorted(range(len(text)), key=text.__getitem__)
        yield "phones/align_lexicon.txt", b"".join(map(text.__getitem__, order))
        text = lines([*self._entries.words.tolist(), 0], {number: str(number) for number in self._phones.values()})
        yield "phones/align_lexicon.int", b"".join(map(text.__getitem__, order))


def _spelled(phones: Ints, offsets: Ints, names: Mapping[int, str]) -> Iterator[str]:
    """Yields each row of a ragged array of phones as text."""
    ids = sorted(names)
    pieces = np.array([names[number] + end for end in " \n" for number in ids], object)
    for rows in in_blocks(len(offsets) - 1, 4096):
        edges = offsets[rows.start : rows.stop + 1]
        index = np.searchsorted(ids, phones[edges[0] : edges[-1]])
        index[edges[1:] - edges[0] - 1] += len(ids)
        yield from "".join(pieces[index].tolist()).split("\n")[:-1]


def _as_text(ids: Mapping[str, int]) -> dict[str, str]:
    return {name: str(number) for name, number in ids.items()}


def _text(lines: Iterable[object]) -> bytes:
    return encode("\n".join([*map(str, lines), ""]))
