"""Word error rates."""

from dataclasses import dataclass, field
from pathlib import Path

from typing_extensions import Unpack

from kaldi_discrim.api.keywords import ScoreKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.options import lists_options
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.scoring.references import ScoredHypotheses
from kaldi_discrim.scoring.significance import Comparison, compare_scored
from kaldi_discrim.steps import score as step


@dataclass(frozen=True)
class ErrorRate:
    """The result of `score`, and part of that of `decode`. It prints as compute-wer's line.

    Attributes
    ----------
    wer : float
        The word error rate, in percent.
    errors, words : int
        The number of errors, and of words in the references.
    insertions, deletions, substitutions : int
        The errors of each kind.
    absent : int
        The number of utterances that have a reference but no hypothesis. They are not counted.
    lmwt, word_ins_penalty : float
        The weights that gave these errors: the best of those tried.
    hypotheses : dict of str to list of str
        The words that were scored, by utterance, after any filter.
    """

    wer: float
    errors: int
    words: int
    insertions: int
    deletions: int
    substitutions: int
    absent: int
    lmwt: float
    word_ins_penalty: float
    hypotheses: dict[str, list[str]] = field(repr=False)
    _scored: ScoredHypotheses = field(repr=False, compare=False)

    def __str__(self) -> str:
        return str(self._scored)

    @checked
    def compare(self, second: "ErrorRate") -> Comparison:
        """Tests whether another system differs significantly from this one.

        Parameters
        ----------
        second : ErrorRate
            Its result on the same utterances.

        Returns
        -------
        Comparison
            Its `difference` is negative if `second` is the better.

        Raises
        ------
        DiscrimError
            If the two are not of the same utterances.
        """
        return compare_scored(self._scored, second._scored)


def error_rate(best: ErrorsAtWeights) -> ErrorRate:
    scored, counts = best.scored, best.scored.errors
    return ErrorRate(
        wer=counts.percent,
        errors=counts.total,
        words=int(counts.words.sum()),
        insertions=int(counts.insertions.sum()),
        deletions=int(counts.deletions.sum()),
        substitutions=int(counts.substitutions.sum()),
        absent=scored.absent,
        lmwt=best.lmwt,
        word_ins_penalty=best.word_penalty,
        hypotheses=scored.hypotheses,
        _scored=scored,
    )


@lists_options(step.ScoreOptions)
@checked
def score(data: Place, lang: Place, decode_dir: Place, model: Place, **options: Unpack[ScoreKeywords]) -> ErrorRate:
    """Rescores decoded lattices with a model and counts the word errors, as `kaldi-discrim score` does.

    Parameters
    ----------
    data, lang : str or Path
        Kaldi data and lang directories.
    decode_dir : str or Path
        Lattices of `data`, as from `decode`. Nothing is written there.
    model : str or Path
        A model's file, or a directory with a final.mdl.
    **options
        Those below.

    Returns
    -------
    ErrorRate
        The errors of the best paths.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too many utterances are unusable, or an option is wrong.

    Examples
    --------
    >>> kd.score("data/test", "data/lang", "exp/tri1_decode_test", "exp/tri1_ali", lmwt=14).errors
    208
    """
    chosen, console = step.ScoreOptions.of(given(options, step.ScoreOptions)), LoggingConsole()
    (best,) = step.score(Path(data), Path(lang), Path(decode_dir), [Path(model)], chosen, console)
    console.say(f"{best.scored} lmwt {best.lmwt:g}, penalty {best.word_penalty:g}")
    return error_rate(best)
