"""Works out from a bare lexicon what a dict directory would state: the silence phones, and the variants of a phone."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import NamedTuple

from kaldi_discrim.lexicon.lexicon import Entries, Inventory, flat

POSITION = re.compile(r"_[BEIS]$")

# Words and phones that stand for something other than speech: <noise>, [laughter], {breath}, ++UM++, !SIL.
EVENT = re.compile(r"<.+>|\[.+\]|\{.+\}|\+.+\+|!(?i:sil|silence|unk)")
SILENCE = re.compile(r"(?i)\W*(sil|silence|pau)[0-9]*\W*")
SPOKEN_NOISE = re.compile(r"(?i)\W*(spn|unk|oov|gbg|garbage|spoken_noise)[0-9]*\W*")
_NOISE = re.compile(r"(?i)nsn|noise|\+\w+\+|<\w+>")

# Stress goes before a phone, in IPA and X-SAMPA. Digits, tone letters and X-SAMPA's tones go after it.
_MARKED = re.compile(
    r"""([ˈˌ'"%]?)(.+?)"""
    r"((?:[_-]T?|)[0-9⁰¹²³⁴⁵⁶⁷⁸⁹]+|[˥-˩][˥-˩ˀ]*|(?:_[THMLBRF])+_?|[ˈˌ]|)"
)
_TONE_ACCENTS = "\u0300\u0301\u0302\u0304\u030b\u030c\u030f\u1dc4\u1dc5\u1dc6\u1dc7\u1dc8\u1dc9"
_HOOK, _OTHER_VIETNAMESE_TONES = "\u0309", "\u0300\u0301\u0303\u0323"
_TONE_BEARERS = frozenset("aeiouyæøœɐɑɒɔəɘɛɜɞɤɨɪɯɵʉʊʌʏmnŋаеиоуыэюяαεηιουω")  # noqa: RUF001
_MOST_TONES = 9
_LONE_TONE = re.compile(r"_?T?[1-9]|[˥-˩]+")
_STRESS = frozenset(("", "0", "1", "2", "\u02c8", "\u02cc"))


class _Variant(NamedTuple):
    base: str
    stress: str
    accents: str
    suffix: str


def is_nonspeech(phone: str) -> bool:
    """Whether a phone has one of the usual names for silence or noise."""
    return any(name.fullmatch(phone) for name in (SILENCE, SPOKEN_NOISE, _NOISE))


def first_named(pattern: re.Pattern[str], phones: Iterable[str]) -> str | None:
    return next(filter(pattern.fullmatch, phones), None)


def unused_name(name: str, taken: Collection[str]) -> str:
    return next(each for number in count() if (each := f"{name}{number or ''}") not in taken)


def silence_phones(entries: Entries) -> list[str]:
    """Finds the phones for silence and noise. A name alone does not decide, since sil may be a syllable."""
    pairs = list(zip(entries.words, entries.pronunciations, strict=True))
    of_events = {phones for word, phones in pairs if " " not in phones and EVENT.fullmatch(word)}
    named = set(filter(is_nonspeech, entries.phones))
    found = named & of_events
    if doubtful := named ^ of_events:
        for word, phones in pairs:
            if not doubtful.isdisjoint(used := phones.split()) and not EVENT.fullmatch(word):
                doubtful.difference_update(used if len(used) > 1 or phones not in named else ())
    return sorted(found | doubtful)


def inventory_of(silence: Sequence[str], optional_silence: str, speech: Sequence[str]) -> Inventory:
    """Gives the stressed and toned variants of a phone one root, and asks a question about each stress and tone."""
    accents = _TONE_ACCENTS
    if _HOOK in unicodedata.normalize("NFD", "".join(speech)):
        accents = _HOOK + _OTHER_VIETNAMESE_TONES  # there, a circumflex makes another vowel
    variants = {phone: _variant(phone, accents) for phone in speech}
    roots = _grouped(speech, [each.base for each in variants.values()])
    if max(map(len, roots), default=0) > max(_MOST_TONES, len(speech) / 2):  # p1, p2 and so on are not tones
        roots = [[phone] for phone in speech]
    roots = [row for root in roots for row in _distinguishable(root, variants)]
    questions = [list(silence)]
    if len(roots) < len(speech):
        for marks in list(zip(*variants.values(), strict=True))[1:]:
            questions += _grouped(speech, marks) if any(marks) else []
    return Inventory([[phone] for phone in silence], roots, optional_silence, questions)


def has_tones(phones: Inventory) -> bool:
    """Whether the phones have two or more marks that cannot be those of stress, or tones that stand alone."""
    names = flat(phones.nonsilence)
    variants = [_variant(phone, _TONE_ACCENTS) for root in phones.nonsilence if len(root) > 1 for phone in root]
    marks = {each.accents + each.suffix.lstrip("_-") for each in variants} | set(filter(_LONE_TONE.fullmatch, names))
    return len(marks - _STRESS) >= 2 and not all(map(str.isdecimal, names))


def _variant(phone: str, tone_accents: str) -> _Variant:
    match = _MARKED.fullmatch(unicodedata.normalize("NFD", phone))
    assert match is not None
    stress, base, suffix = match.groups()
    if not any(letter.isalpha() or letter in "@{}&" for letter in base):  # a tone that is a phone of its own
        return _Variant(phone, "", "", "")
    bears_tone = not _TONE_BEARERS.isdisjoint(base.lower())
    accents = "".join(letter for letter in base if bears_tone and letter in tone_accents)
    return _Variant("".join(letter for letter in base if letter not in accents), stress, accents, suffix)


def _grouped(phones: Iterable[str], keys: Iterable[object]) -> list[list[str]]:
    groups = defaultdict(list)
    for phone, key in zip(phones, keys, strict=True):
        groups[key].append(phone)
    return list(groups.values())


def _distinguishable(root: list[str], variants: dict[str, _Variant]) -> list[list[str]]:
    """Gives its own root to a phone that no question could tell from an earlier one, such as aí after ái."""
    alike = _grouped(root, map(variants.get, root))
    return [[group[0] for group in alike], *([phone] for phone in flat([group[1:] for group in alike]))]
