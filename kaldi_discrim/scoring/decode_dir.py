"""Writes a decode directory's hypotheses and error rates, or has a recipe's own script count the errors."""

import os
import shlex
import subprocess
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.reader import encode
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import MAX_UNKNOWN
from kaldi_discrim.scoring.best_paths import (
    ErrorsAtWeights,
    WeightOptions,
    Weights,
    best_paths,
    lattices_in,
    try_weights,
)
from kaldi_discrim.scoring.details import detail_files
from kaldi_discrim.scoring.references import FilterOptions, References

HYPOTHESES = "hyp.txt"
DETAILS = "scoring_kaldi/wer_details"  # as in Kaldi


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(FilterOptions, WeightOptions):
    skip_scoring: bool = option(False, "do not count errors, even if there are transcripts")
    details: bool = option(True, f"write the errors by speaker, utterance and word, and other rates, to {DETAILS}")
    scoring_script: str | None = option(None, "a script such as local/score.sh, to count the errors in our place")
    scoring_opts: str | None = option(None, "options for that script")
    stage: int = option(0, "if above 0, keep the lattices that are there, and only score them")


@dataclass(frozen=True, eq=False)
class DecodeResult:
    hypotheses: dict[str, list[str]]
    best: ErrorsAtWeights | None  # None unless we counted the errors
    weights: Weights  # those of the hypotheses


class DecodeScorer:
    """Scores a decode directory. It reads the references at once, so that errors in them show before decoding."""

    def __init__(
        self,
        data: DataDirectory,
        graph: GraphDirectory,
        options: ScoringOptions,
        console: Console,
        max_unknown: float = MAX_UNKNOWN,
        weights: Weights | None = None,
    ) -> None:
        """`weights` are those to use when there are no references to choose them by, such as a system's own."""
        self._data, self._graph, self._options, self._weights = data, graph, options, weights
        self._script = None if options.skip_scoring else options.scoring_script
        if self._script and not os.access(self._script, os.X_OK):
            console.warn(f"there is no program {self._script}, so the errors are counted without it")
            self._script = None
        counts_errors = (data.directory / "text").exists() and not (options.skip_scoring or self._script)
        self._references = References(data, graph.lang, options, console, max_unknown) if counts_errors else None

    def for_combination(self, weights: Weights) -> "DecodeScorer":
        """Returns a scorer for combined lattices, which need minimum Bayes risk and the weights they were joined at."""
        other = copy(self)
        other._options = replace(self._options, lmwt=weights[0], word_ins_penalty=weights[1], decode_mbr=True)
        return other

    def write(self, lattices: list[Path], acwt: float, out: DirectoryWriter, console: Console) -> DecodeResult:
        """Writes each wer_*, and hyp.txt at the best weights or, with no references, at the decoding weights."""
        options, references, spell = self._options, self._references, cache(self._graph.lang.spell)
        spelt: dict[Weights, dict[str, list[str]]] = {}

        def decode(weights: list[Weights]) -> list[dict[str, list[str]]]:
            for each, paths in best_paths(lattices, weights, options.decode_mbr).items():
                spelt[each] = {key: [*spell(tuple(words))] for key, words in paths.items()}
            return [spelt[each] for each in weights]

        if references is None:
            lmwt, penalty = (options.lmwt, 0.0) if options.lmwt else self._weights or (1 / acwt, 0.0)
            penalty = penalty if options.word_ins_penalty is None else options.word_ins_penalty
            best, (hypotheses,) = None, decode([(lmwt, penalty)])
        else:
            tried = try_weights(options, lambda weights: map(references.score, decode(weights)))
            for each in tried:
                out.write(f"wer_{each.lmwt:g}_{each.word_penalty}", encode(each.scored.report()), durable=False)
            best, lmwt, penalty = tried[0], tried[0].lmwt, tried[0].word_penalty
            hypotheses = spelt[lmwt, penalty]
            console.say(f"{best.scored} lmwt {best.lmwt:g}, penalty {best.word_penalty:g}")
            if best.scored.absent:
                console.say(best.scored.coverage)
            if options.details:
                files = detail_files(best, references, self._data, self._graph.lang, lattices_in(lattices))
                for name, contents in files.items():
                    out.write(f"{DETAILS}/{name}", contents, durable=False)
        out.write(HYPOTHESES, encode("".join(" ".join((key, *words)) + "\n" for key, words in hypotheses.items())))
        return DecodeResult(hypotheses, best, (lmwt, penalty))

    def run_script(self, directory: Path, cmd: str | None) -> None:
        """Calls --scoring-script, if there is one, as steps/decode.sh calls local/score.sh."""
        if not self._script:
            return
        options = ["--cmd", cmd or "run.pl", *(self._options.scoring_opts or "").split()]
        arguments = map(str, (self._data.directory, self._graph.directory, directory))
        with naming(self._script):
            status = subprocess.call(command := [os.path.join(".", self._script), *options, *arguments])
        if status:
            raise DiscrimError(f"the lattices are written, but {shlex.join(command)} failed with status {status}")


def remove_error_rates(out: DirectoryWriter, *, with_details: bool) -> None:
    """Removes each wer_* that is not written again and, `with_details`, the folders of Kaldi's scoring scripts."""
    out.remove_all(path.name for path in out.directory.glob("wer_*") if path.is_file())
    if with_details:
        out.remove_all(("scoring", "scoring_kaldi"))
