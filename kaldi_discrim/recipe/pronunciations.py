"""Reads from a model's alignments how each word was pronounced, and where the speakers paused."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.text import fields
from kaldi_discrim.lexicon.probabilities import Spoken
from kaldi_discrim.tree.contexts import PhonesInContext


def spoken_words(data: Path, lang_dir: Path, ali_dir: Path) -> Iterator[tuple[list[Spoken], list[bool]]]:
    """Yields each utterance as `with_probabilities` takes it."""
    lang, text, transitions = Lang(lang_dir), DataDirectory(data).text, ModelDirectory(ali_dir).transitions
    names, begins, ends = lang.phones.names, lang.word_boundaries.opens.tolist(), lang.word_boundaries.closes.tolist()
    for path in job_files(ali_dir, ALIGNMENTS):
        for key, alignment in read_archive(path, read_alignment):
            pronunciations: list[list[str]] = []
            silences, is_within_word = [False], False
            for phone in PhonesInContext.of(alignment, transitions, 1, 0).contexts[:, 0].tolist():
                if begins[phone]:
                    pronunciations.append([])
                    silences.append(False)
                if begins[phone] or is_within_word:
                    pronunciations[-1].append(names[phone])
                    is_within_word = not ends[phone]
                else:
                    silences[-1] = True
            yield list(zip(fields(text[key]), map(" ".join, pronunciations), strict=True)), silences
