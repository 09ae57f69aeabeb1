"""Checks that a command's inputs belong together. docs/checks.md describes them."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.checks.features import feature_mismatch
from kaldi_discrim.checks.lattice_sample import sample_paths
from kaldi_discrim.checks.mismatch import Mismatch, report
from kaldi_discrim.checks.unknown_words import UnknownWords, Vocabulary, check_words, count_words
from kaldi_discrim.checks.words import spelling_mismatch
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import MAX_UNKNOWN


def check_transcripts(
    data: DataDirectory, lang: Lang, console: Console, max_unknown: float = MAX_UNKNOWN, *, reads_words: bool = True
) -> None:
    """Applies `check_words` to the utterances that have features. Unless the command `reads_words`, it never stops."""
    try:
        text, vocabulary = {key: data.text[key] for key in data.features if key in data.text}, Vocabulary.of(lang)
    except DiscrimError:
        return  # a command that needs these files says what is wrong with them
    path = data.directory / "text"
    if reads_words:
        check_words(text, path, vocabulary, console, max_unknown)
    elif (unknown := UnknownWords(vocabulary, path).adding(count_words(text))).counts:
        report(Mismatch(unknown.describe(text), certain=False), console, matters=False)


def check_lattices(
    files: Sequence[Path],
    features: FeatureSource,
    lang: Lang,
    model: Model,
    console: Console,
    *,
    reads_words: bool = True,
    noisy: bool = False,
) -> None:
    """Stops or warns if one directory's lattices come from other words or other features. `noisy` is for VTS."""
    directory = files[0].parent
    sample = sample_paths(files, model.transitions, features.data.features)
    try:
        misspelt = spelling_mismatch(sample, directory, lang)
    except DiscrimError:
        misspelt = None  # as above
    report(misspelt, console, matters=reads_words)
    report(feature_mismatch(sample, directory, features, model, noisy=noisy), console)
