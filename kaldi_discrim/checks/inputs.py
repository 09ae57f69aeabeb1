"""Checks on a small sample that a command's inputs belong together. docs/checks.md describes them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_discrim.checks.features import feature_mismatch
from kaldi_discrim.checks.lattice_sample import sample_paths
from kaldi_discrim.checks.mismatch import report
from kaldi_discrim.checks.words import spelling_mismatch, transcript_mismatch
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.console import Console


def check_transcripts(data: DataDirectory, lang: Lang, console: Console, *, reads_words: bool = True) -> None:
    """Stops if most words of the text are not in words.txt, or only warns unless the command `reads_words`."""
    try:
        mismatch = transcript_mismatch(data.text, data.directory / "text", lang.words, lang.directory / "words.txt")
    except DiscrimError:
        return  # a command that needs these files says what is wrong with them
    # Whatever the cause, nothing can be learnt from transcripts whose words all map to the unknown word.
    report(mismatch and replace(mismatch, certain=True), console, matters=reads_words)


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
