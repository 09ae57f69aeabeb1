"""Says whether the errors in decode directories differ from those in a baseline by more than chance.

Each directory gets a line, with tabs between: its name; errors / words; the WER; the relative change in errors, with a
95% paired bootstrap interval; and whether that change is significant.
"""

from collections.abc import Sequence
from pathlib import Path

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.errors import printable
from kaldi_discrim.scoring.references import ScoredHypotheses
from kaldi_discrim.scoring.significance import relative_change
from kaldi_discrim.steps.compare import CompareOptions, score_hypotheses


def parser() -> Parser:
    result = Parser("compare", __doc__, "data", "baseline-decode-dir", "decode-dir+")
    result.add_options("scoring", CompareOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    data = Path(given.pop("data"))
    directories = [Path(name) for name in (given.pop("baseline_decode_dir"), *given.pop("decode_dir"))]
    baseline, *others = score_hypotheses(data, directories, CompareOptions.of(given), Terminal())

    _print_row(directories[0], baseline, "-", "baseline")
    for directory, scored in zip(directories[1:], others, strict=True):
        change = relative_change(baseline.errors, scored.errors)
        _print_row(directory, scored, str(change), "significant" if change.is_significant else "not significant")


def _print_row(directory: Path, scored: ScoredHypotheses, change: str, verdict: str) -> None:
    errors = scored.errors
    rate = f"{errors.percent:.2f}%" + (" [PARTIAL]" if scored.absent else "")
    print(printable(str(directory)), f"{errors.total} / {errors.words.sum()}", rate, change, verdict, sep="\t")
