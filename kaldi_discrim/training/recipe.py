"""Adjusts the default recipe to the corpus, and to the run that is being continued."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.checks.speakers import Speakers
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.training.experiment import load_run
from kaldi_discrim.training.settings import (
    CRITERION_WITHOUT_WORDS,
    EARLIER_RECIPES,
    RECIPE_VERSION,
    TrainOptions,
    resolve,
)

_SAMPLE = 20


def defaults_for_corpus(
    corpus: Corpus, preset: str | None, given: Mapping[str, Any], console: Console
) -> dict[str, Any]:
    """Returns `given`, plus the changes that the default recipe needs here, such as for a corpus with no text."""
    resolve(preset, given).check_suits(corpus.model.gmms)
    changes: dict[str, Any] = {}
    warnings = []
    if preset is None and "criterion" not in given and (reason := why_no_words(corpus)):
        warnings.append(f"training on phones alone, with --criterion {CRITERION_WITHOUT_WORDS}: {reason}")
        changes["criterion"] = CRITERION_WITHOUT_WORDS
    if preset is None and "held_out" not in given and not (corpus.inputs.data / "text").exists():
        warnings.append(f"{corpus.inputs.data} has no text, so no speakers are held out and training cannot stop early")
        changes["held_out"] = 0.0
    if preset is None and given.get("fmpe") and given.get("indirect_derivative"):
        changes["prior"] = "model"  # the starting model does not move with the features
    check_corpus(corpus, resolve(preset, {**changes, **given}), console)  # first, as it may know the real cause
    for warning in warnings:
        console.warn(warning)
    return {**changes, **given}


def options_of_existing_run(
    directory: Path, preset: str | None, given: Mapping[str, Any]
) -> tuple[int, dict[str, Any]]:
    """Returns the recipe version of the directory's run, and `given` with that version's defaults added."""
    starts_again = (stage := resolve(preset, given).stage) is not None and stage <= 0
    earlier = None if starts_again else load_run(directory)
    version = earlier.recipe if earlier else RECIPE_VERSION
    if earlier is None or preset is not None or version not in EARLIER_RECIPES:
        return version, dict(given)
    # Its run.json has the recipe as fitted to the corpus, but not the options that may change, such as --num-iters.
    return version, {name: earlier.options.get(name, value) for name, value in EARLIER_RECIPES[version].items()} | {
        **given
    }


def advice_on_adaptation(corpus: Corpus) -> str | None:
    """Returns advice to use --sat, if it was not used but is likely to help."""
    speakers, is_plain = Speakers.of(corpus.data), corpus.model.gmms.is_diagonal and not corpus.features.fmpe_file
    if corpus.adapted or not is_plain or speakers.obstacle:
        return None
    return (
        f"The data has {len(speakers.frames):,} speakers, typically with about {speakers.typical_frames:,.0f} frames. "
        "If test speakers have a few thousand too, train --sat true is likely to make fewer errors."
    )


def check_corpus(corpus: Corpus, options: TrainOptions, console: Console, *, noisy: bool = False) -> None:
    """Checks the corpus. A mismatch of words is an error only if the run reads words."""
    in_criterion = options.needs & (Needs.TRANSCRIPTS | Needs.WORD_SPANS | Needs.CORRECT_PATHS)
    in_validation = options.held_out and not options.dev_data
    reads_words = bool(in_criterion or in_validation or options.add_reference or options.lm)
    corpus.check(console, reads_words=reads_words, noisy=noisy)


def why_no_words(corpus: Corpus) -> str | None:
    """Returns the reason why word times cannot be found, or None. It tries only the first few utterances."""
    data, lang = corpus.inputs.data, corpus.inputs.lang
    for path in (data / "text", lang / "phones/word_boundary.int", lang / "phones/align_lexicon.int"):
        if not path.exists():
            return f"there is no {path}"
    failures = []
    entries = (entry for path in corpus.alignment_files for entry in read_archive(path, read_alignment))
    sample = list(islice((entry for entry in entries if entry[0] in corpus.data.features), _SAMPLE))
    for key, alignment in sample:
        try:
            corpus.word_times(key, alignment)
        except BadUtterance as reason:
            failures.append(f"{key}: {reason}")
    return failures[0] if 2 * len(failures) > len(sample) else None
