"""Reads the text and the vocabulary from which a language model is estimated."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.blocks import Numbering, text_blocks
from kaldi_discrim.io.files import reading
from kaldi_discrim.io.reader import HEAD_SIZE, encode
from kaldi_discrim.io.text import fields, parse_lines
from kaldi_discrim.lm.ngrams import END, MARKS
from kaldi_discrim.lm.text import RESERVED, Text

_FIRST_FIELD = re.compile(rb"^[ \t\v\f]*\S+", re.MULTILINE)
_ARPA = re.compile(rb"^\s*\\data\\\s+ngram\s", re.MULTILINE)


def transcripts_in(source: Path) -> Path | None:
    """Returns a data directory's `text`, given the directory or the file itself. Returns None for any other file."""
    if source.is_dir():
        if not (source / "text").exists():
            raise DiscrimError(f"{source} has no file named text. Give a Kaldi data directory, or a file of sentences")
        return source / "text"
    in_data_directory = any(source.with_name(name).exists() for name in ("utt2spk", "wav.scp", "feats.scp"))
    return source if source.name == "text" and in_data_directory else None


def is_arpa(path: Path) -> bool:
    with reading(path) as reader:
        return bool(_ARPA.search(reader.peek(HEAD_SIZE).removeprefix(BOM_UTF8)))


def read_text(path: Path, *, has_ids: bool) -> Text:
    """Reads a sentence from each line, after its utterance id if it has one. The file may be gzipped."""
    words, parts = Numbering(MARKS), []
    with reading(path) as reader:
        for block in text_blocks(reader):
            if b"\\data\\" in block and _ARPA.search(block):
                raise FormatError("expected sentences, but it is an ARPA language model. Give that with --mix")
            lines = _FIRST_FIELD.sub(b"", block) if has_ids else block
            parts.append(words.numbers(lines.replace(b"\n", encode(f" {END} ")).split()))
    text = Text.split(words.words(), np.concatenate(parts))
    if not len(text.tokens):
        raise DiscrimError(f"{path} has no words. It should have a sentence on each line")
    return text


def read_vocabulary(path: Path) -> set[str]:
    """Reads the first field of each line, so the file may be a list of words, a words.txt or a lexicon."""
    words = {word for word in _first_fields(path) if word not in RESERVED and not word.startswith("#nonterm")}
    if not words:
        raise DiscrimError(f"{path} has no words. A vocabulary has one at the start of each line")
    return words


def _first_fields(path: Path) -> Iterator[str]:
    with reading(path) as reader:
        for block in text_blocks(reader):
            yield from (fields(line)[0] for _, line in parse_lines(block, path))
