"""A system's report.html. It has no paths or times, so it stays the same when the system is moved or rebuilt."""

from collections.abc import Mapping
from html import escape
from itertools import islice

import numpy as np

from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.formats.html import page, table
from kaldi_discrim.recipe.corpus import Corpus
from kaldi_discrim.recipe.stages import Stages
from kaldi_discrim.recipe.validation import Validation
from kaldi_discrim.scoring.significance import relative_change

_SHOWN = 20


def headline(info: SystemInfo) -> str:
    line = f"Validation WER: {info.validation_wer:.2f}% on {info.validation_words:,} words that training never saw"
    if info.discriminative:
        return f"{line}, and {info.ml_validation_wer:.2f}% before discriminative training."
    return f"{line}. Discriminative training did not help, so final.mdl is the ML model."


def render_report(validation: Validation, stages: Stages, corpus: Corpus, skipped: Mapping[str, str]) -> str:
    first, best = validation.trials[0], validation.best
    scored = best.errors.scored
    change = relative_change(first.errors.scored.errors, scored.errors)
    keys, errors = list(scored.hypotheses), scored.errors.errors
    worst = [(keys[index], errors[index]) for index in np.argsort(-errors, kind="stable")[:_SHOWN] if errors[index]]
    return page(
        "System report",
        f'<p class="headline">{escape(headline(validation.info))}</p>',
        table(
            "Validation",
            ("Model", "Errors", "LM weight", "Word penalty"),
            (
                (each.title, str(each.errors.scored), f"{each.errors.lmwt:g}", f"{each.errors.word_penalty:g}")
                for each in validation.trials
            ),
            f"The system has the one with the fewest errors: {best.title}. It changes those of the first by "
            f"{change}, which is {'more than' if change.is_significant else 'within'} chance. The model and its "
            "weights were chosen on this speech.",
        ),
        table("Stages", ("Stage", "Result"), stages.outcomes.items()),
        table(
            "Validation utterances with the most errors",
            ("Utterance", "Errors", "Transcript", "Recognised"),
            (
                (key, str(count), " ".join(corpus.sentences[key]), " ".join(scored.hypotheses[key]))
                for key, count in worst
            ),
        ),
        table(
            f"Words that the lexicon lacks: {len(corpus.unknown_words)}",
            ("Word", "Count"),
            ((word, str(count)) for word, count in corpus.unknown_words.most_common(_SHOWN)),
            "unknown_words.txt lists them all. They cannot be recognised until they are in the lexicon.",
        ),
        table(
            f"Skipped: {len(skipped)}",
            ("Utterance", "Reason"),
            islice(skipped.items(), _SHOWN),
            "skipped.txt lists them all.",
        ),
    )
