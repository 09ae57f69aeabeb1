"""Makes a lang directory from a lexicon, as utils/prepare_lang.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.dirs.result import Result, claim_result
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.io.files import digest
from kaldi_discrim.lexicon.entries import RESERVED_WORD
from kaldi_discrim.lexicon.lang_files import SIL_PROB, LangFiles, LangOptions
from kaldi_discrim.lexicon.lexicon import Lexicon, flat
from kaldi_discrim.lexicon.reading import read_lexicon
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console

_GRAMMARS = ("G.fst", "G.carpa")


@dataclass(frozen=True, kw_only=True)
class PrepareLangOptions(LangOptions):
    oov: str | None = option(None, "the word for those that the lexicon lacks; by default its own, or else <unk>")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.oov and (self.oov.split() != [self.oov] or RESERVED_WORD.fullmatch(self.oov)):
            raise ArgumentError(f"--oov must be one word that Kaldi does not reserve, such as <unk>, not {self.oov!r}")


def prepare_lang(lexicon: Path, directory: Path, options: PrepareLangOptions, console: Console) -> None:
    source = read_lexicon(lexicon, options.oov)
    files = LangFiles(source, options)
    inputs = [lexicon, *map(Path, filter(None, (options.phone_symbol_table, options.extra_word_disambig_syms)))]
    with claim_result("prepare-lang", directory, console, inputs=inputs) as out:
        for warning in source.warnings:
            out.console.warn(warning)
        if source.sentence_silence and options.sil_prob != SIL_PROB:
            out.console.warn(f"--sil-prob has no effect, since {lexicon} has its own probabilities of silence")
        _write(files, out)
    phones = files.lexicon.phones
    out.console.say(
        f"Wrote {directory}, with {len(source.words):,} words, {len(source.entries.words):,} pronunciations, and "
        f"{len(flat(phones.nonsilence)):,} phones in {len(phones.nonsilence):,} sets. "
        f"Silence and noise are {' '.join(flat(phones.silence))}, and the unknown word is {source.unknown}."
    )


def write_lang(lexicon: Lexicon, out: Result, options: LangOptions) -> None:
    """Writes the files of a lang directory into a result."""
    _write(LangFiles(lexicon, options), out)


def _write(files: LangFiles, out: Result) -> None:
    """Writes the files, and removes those of an earlier lang directory that would not fit them."""
    for name, contents in files:
        out.write(name, contents, durable=False)
    for path in out.directory.glob("phones/*"):
        if path.is_file() and not out.is_new(name := f"phones/{path.name}"):
            out.remove(name)
    words = out.directory / "words.txt"
    if words.is_file() and digest(words) != digest(out.path("words.txt")):
        for name in filter(out.will_have, _GRAMMARS):
            out.console.warn(f"{out.directory / name} was made for other words, so it is set aside. Make it again")
            out.remove(name)
