"""Compares the hypotheses of decode directories with those of a baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import fields, read_mapping
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import UnknownWordOptions
from kaldi_discrim.scoring.decode_dir import HYPOTHESES
from kaldi_discrim.scoring.references import FilterOptions, References, ScoredHypotheses
from kaldi_discrim.scoring.significance import check_paired


@dataclass(frozen=True, kw_only=True)
class CompareOptions(UnknownWordOptions, FilterOptions):
    pass


def score_hypotheses(
    data: Path, decode_dirs: Sequence[Path], options: CompareOptions, console: Console
) -> list[ScoredHypotheses]:
    """Scores each directory's hyp.txt, and checks that all cover the same utterances."""
    references = References(DataDirectory(data), None, options, console, options.max_unknown)
    results = [_score(directory / HYPOTHESES, references) for directory in decode_dirs]
    references.check_spelling({word for scored in results for words in scored.hypotheses.values() for word in words})
    for directory, scored in zip(decode_dirs, results, strict=True):
        check_paired(results[0], scored, f"{decode_dirs[0]} and {directory}")
    return results


def _score(path: Path, references: References) -> ScoredHypotheses:
    if path.parent.is_dir() and not path.exists():
        raise DiscrimError(f"{path}: no such file. To write it from the lattices that are there, run decode --stage 1")
    hypotheses = {key: fields(line) for key, line in read_mapping(path).items()}
    try:
        return references.score(hypotheses)
    except DiscrimError as error:
        raise DiscrimError(f"{path}: {error}") from None
