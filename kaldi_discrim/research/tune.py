"""Searches for the options that give the lowest validation WER. All trials share one cache."""

import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import naming
from kaldi_discrim.options import as_flags
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.session import compile_and_announce, open_runner
from kaldi_discrim.training.history import RunHistory
from kaldi_discrim.training.loop import Loop
from kaldi_discrim.training.recipe import defaults_for_corpus
from kaldi_discrim.training.settings import TrainOptions, resolve
from kaldi_discrim.training.state import Checkpoint, State
from kaldi_discrim.training.validation import Validation

Changes = dict[str, Any]

_HELD_OUT = 0.1

# Each axis proposes changes to the best options so far. A cache compiled with ML statistics serves them all.
_AXES: tuple[Callable[[TrainOptions], list[Changes]], ...] = (
    lambda best: [{"criterion": name} for name in ("smbr", "mpe", "mpfe", "mmi")],
    lambda best: [{"acwt": best.acwt * factor, "lm_scale": best.lm_scale * factor} for factor in (0.5, 2)],
    lambda best: [{"tau": best.tau * factor} for factor in (0.5, 2)],
    lambda best: [{"boost": boost} for boost in (0.0, 0.05, 0.1)],
    lambda best: [{"variance_floor": floor} for floor in (0.0, 10.0, 20.0)],
    lambda best: [{"prior": prior} for prior in ("fixed", "model", "ml")],
)


def tune(inputs: Inputs, preset: str | None, given: Mapping[str, Any], console: Console) -> Changes:
    """Tries each axis in turn, and returns the changes that won. Options that were given are not varied."""
    corpus = Corpus(inputs, resolve(preset, given))
    held_out = {} if resolve(preset, given).held_out else {"held_out": _HELD_OUT}
    pinned = defaults_for_corpus(corpus, preset, {**held_out, **given}, console)
    options = resolve(preset, pinned)
    validation = Validation(corpus, options)
    if not validation:
        raise DiscrimError(f"{inputs.data} has no speakers to spare for validation: give --dev-data and --dev-lats")
    validation.check(console)

    parent = options.cache_dir or ("." if options.cmd else None)  # jobs need a place that every machine sees
    if parent:
        with naming(parent):
            Path(parent).mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(prefix=".tune-", dir=parent) as scratch,
        Pool(options.num_threads) as pool,
        open_runner(
            corpus, options.with_ml().needs, options, fingerprint.of_corpus(corpus), pool, Path(scratch)
        ) as runner,
    ):
        compile_and_announce(corpus, runner, options.max_skipped, console)
        validation.compile(pool, console)
        console.say(f"{validation.errors(corpus.model.gmms):6.2f}%  before training")
        results: dict[TrainOptions, float] = {}

        def errors(changes: Changes) -> float:
            trial = resolve(preset, pinned | changes)
            if trial not in results:
                history, loop = RunHistory(), Loop(corpus, trial, runner, validation, pool, console)
                for _ in loop.run(State(Checkpoint(corpus.model)), history):
                    pass
                results[trial] = min(history.validation_wers().values())
                console.say(
                    f"{results[trial]:6.2f}%  {history.best_model():2d} iterations  {as_flags(changes)}".rstrip()
                )
            return results[trial]

        best: Changes = {}
        for axis in _AXES:
            proposals = [
                best | changes for changes in axis(resolve(preset, pinned | best)) if not changes.keys() & given
            ]
            best = min([best, *proposals], key=errors)
    if validation.held_out:
        console.say("These rank the options but show no gain: the starting model has probably seen those speakers.")
    return best
