"""Reads a lexicon file or a Kaldi dict directory, and adds silence and the unknown word where it lacks them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import read_lines, read_mapping
from kaldi_discrim.lexicon.entries import read_entries, read_kaldi_entries
from kaldi_discrim.lexicon.lexicon import Entries, Inventory, Lexicon, SentenceSilence, flat, some
from kaldi_discrim.lexicon.phones import (
    POSITION,
    SILENCE,
    SPOKEN_NOISE,
    first_named,
    inventory_of,
    silence_phones,
    unused_name,
)

UNKNOWN_WORD = "<unk>"

_UNKNOWN_WORDS = [re.compile(rf"(?i)[<\[{{!]{name}[>\]}}]?") for name in ("unk", "unknown", "oov", "spoken_noise")]
_LEXICONS = {"lexiconp_silprob.txt": 4, "lexiconp.txt": 1, "lexicon.txt": 0}  # best first; the numbers after a word
_PHONE_LISTS = ("silence_phones.txt", "nonsilence_phones.txt")
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_MANY_PHONES = 300
_MANY_WORDS = 100


def read_lexicon(path: Path, unknown: str | None = None) -> Lexicon:
    """Reads a lexicon. The `unknown` word is by default its own, or else <unk>. Show the result's `warnings`."""
    warnings: list[str] = []
    if not path.is_dir():
        return _read_file(path, unknown, warnings)
    if not (name := next((name for name in _LEXICONS if (path / name).exists()), None)):
        raise DiscrimError(f"{path} has no lexicon.txt or lexiconp.txt. Give a lexicon file, or a Kaldi dict directory")
    if (path / "nonterminals.txt").exists():
        raise DiscrimError(
            f"{path / 'nonterminals.txt'}: grammars with nonterminals are not supported. Use utils/prepare_lang.sh"
        )
    if not any((path / each).exists() for each in _PHONE_LISTS):
        return _read_file(path / name, unknown, warnings)
    entries, phones = read_kaldi_entries(path / name, _LEXICONS[name], warnings), _read_inventory(path)
    if strangers := sorted(entries.phones.difference(phones.names)):
        raise DiscrimError(
            f"{path / name}: {entries.word_with(strangers[0])} has the phone {strangers[0]}, which is in neither "
            f"{' nor '.join(_PHONE_LISTS)}. Correct it, or add {some(strangers)} there"
        )
    if name != "lexicon.txt" and (path / "lexicon.txt").exists():
        _check_up_to_date(path / name, entries, path / "lexicon.txt")
    sentence = _read_silprob(path / "silprob.txt") if name == "lexiconp_silprob.txt" else None
    word = unknown or _own_unknown_word(entries.words)
    if word not in entries.words:
        phone = first_named(SPOKEN_NOISE, flat(phones.silence)) or phones.optional_silence
        entries = entries.with_entry(word, phone)
        warnings.append(f"{path / name} has no {word}, so it was added as the unknown word, with the phone {phone}")
    return Lexicon(entries, phones, word, sentence, warnings)


def _own_unknown_word(words: Iterable[str]) -> str:
    marked = [word for word in words if word[0] in "<[{!"]
    return next((word for name in _UNKNOWN_WORDS for word in marked if name.fullmatch(word)), UNKNOWN_WORD)


def _read_file(path: Path, unknown: str | None, warnings: list[str]) -> Lexicon:
    entries = read_entries(path, warnings)
    if len(entries.phones) > max(_MANY_PHONES, 0.7 * len(entries.words)):
        raise DiscrimError(
            f"{path} has {len(entries.phones):,} different phones in {len(entries.words):,} pronunciations, such as "
            f"{max(sorted(entries.phones), key=len)[:40]}. Put the word first, and a space between its phones"
        )
    if fractions := sorted(filter(_FRACTION.fullmatch, entries.phones)):
        raise DiscrimError(
            f"{path}: {entries.word_with(fractions[0])} has the number {fractions[0]} among its phones. "
            "Put at most four numbers straight after the word, and nothing else before the phones"
        )
    entries = entries.renaming(_legal_names(entries, path, warnings))
    silence = silence_phones(entries)
    if not (speech := sorted(entries.phones.difference(silence))):
        raise DiscrimError(f"{path} has only silence and noise. Add words and their phones")
    rare = [phone for phone in speech if entries.phone_counts[phone] == 1]
    if rare and len(entries.words) >= _MANY_WORDS:
        places = (f"{phone} (in {entries.word_with(phone)})" for phone in rare[:3])
        warnings.append(f"{path}: {len(rare):,} of the phones occur only once, such as {some(places)}. Check for typos")
    pause = first_named(SILENCE, silence) or unused_name("SIL", entries.phones)
    word = unknown or _own_unknown_word(entries.words)
    if word not in entries.words:
        silence.append(first_named(SPOKEN_NOISE, silence) or unused_name("SPN", entries.phones))
        entries = entries.with_entry(word, silence[-1])
    return Lexicon(entries, inventory_of(list(dict.fromkeys([pause, *silence])), pause, speech), word, None, warnings)


def _legal_names(entries: Entries, path: Path, warnings: list[str]) -> dict[str, str]:
    """Returns new names for phones that end like Kaldi's marks of position, or that are another in a second form."""
    phones = sorted(entries.phones)
    if reserved := [phone for phone in phones if phone == "<eps>" or phone[0] == "#"]:
        raise DiscrimError(
            f"{path}: {entries.word_with(reserved[0])} has the phone {reserved[0]}, but Kaldi reserves <eps> and "
            "names that start with #. Rename or remove it. If it starts a comment, put a space after the #"
        )
    marked = [phone for phone in phones if POSITION.search(phone[1:])]
    if len(marked) > len(phones) / 2 and len({phone[-1] for phone in marked}) > 1:
        return {phone: phone[:-2] for phone in marked}  # they are marks of position, which will be made again
    names = {phone: unused_name(f"{phone}_", phones) for phone in phones if POSITION.search(phone)}
    if names:
        changes = some(f"{old} to {new}" for old, new in names.items())
        warnings.append(f"{path}: renamed the phone {changes}, since Kaldi reserves the endings _B, _E, _I and _S")
    forms: dict[str, str] = {}
    for phone in phones:
        if (first := forms.setdefault(unicodedata.normalize("NFC", phone), phone)) != phone:
            names[phone] = names.get(first, first)
    return names


def _rows(path: Path) -> list[list[str]]:
    return [row for _, line in read_lines(path) if (row := line.split())]


def _read_inventory(directory: Path) -> Inventory:
    silence, nonsilence = (_rows(directory / name) for name in _PHONE_LISTS)
    lists = f"{directory / _PHONE_LISTS[0]} and {_PHONE_LISTS[1]}"
    if not (silence and nonsilence):
        raise DiscrimError(f"{lists} must each list a phone at least")
    names = Counter(flat([*silence, *nonsilence]))
    if repeated := [phone for phone, times in names.items() if times > 1]:
        raise DiscrimError(f"{lists} list {some(repeated)} more than once. Keep one of each")
    if reserved := [phone for phone in names if phone == "<eps>" or phone[0] == "#"]:
        raise DiscrimError(f"{lists} list {some(reserved)}, but Kaldi reserves <eps> and names that start with #")
    optional = flat(_rows(path := directory / "optional_silence.txt"))
    if len(optional) != 1 or optional[0] not in flat(silence):
        raise DiscrimError(f"{path} must hold one phone of silence_phones.txt, such as {silence[0][0]}")
    questions = _rows(path) if (path := directory / "extra_questions.txt").exists() else []
    if strangers := sorted(set(flat(questions)).difference(names)):
        raise DiscrimError(f"{path} has {some(strangers)}, which {lists} lack. Correct it, or add them there")
    phones = Inventory(silence, nonsilence, optional[0], questions)
    if (path := directory / "word_boundary.txt").exists():
        phones = replace(phones, word_boundary=read_mapping(path))
        if phones.word_boundary.keys() != names.keys():
            raise DiscrimError(f"{path} must have a line for each phone of {lists}, and for no other")
    elif reserved := list(filter(POSITION.search, names)):
        raise DiscrimError(
            f"{lists} list {some(reserved)}, but Kaldi reserves the endings _B, _E, _I and _S. Rename those phones"
        )
    return phones


def _check_up_to_date(path: Path, entries: Entries, plain_path: Path) -> None:
    """Raises if lexicon.txt was edited after Kaldi made lexiconp.txt from it, since the edit would be ignored."""
    plain = read_kaldi_entries(plain_path, 0, [])
    if (entries.words, entries.pronunciations) == (plain.words, plain.pronunciations):
        return
    ours, theirs = (set(zip(each.words, each.pronunciations, strict=True)) for each in (entries, plain))
    if differences := ours ^ theirs:
        raise DiscrimError(
            f"{path} and {plain_path.name} differ, first at {min(differences)[0]}. Delete the one that is out of date"
        )


def _read_silprob(path: Path) -> SentenceSilence:
    table = read_mapping(path)
    try:
        start, *ends = (float(table[name]) for name in ("<s>", "</s>_s", "</s>_n"))
        if 0 < start < 1 and all(0 < end < float("inf") for end in ends):
            return SentenceSilence(start, *ends)
    except (KeyError, ValueError):
        pass
    raise DiscrimError(
        f"{path}: expected a probability after <s>, and factors above 0 after </s>_s and </s>_n. "
        "Make it again with utils/dict_dir_add_pronprobs.sh"
    )
