"""The training loop. It knows no criterion, rule or prior by name, and nothing about files."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.accumulate import PassStatistics, Request
from kaldi_discrim.stats.interface import JobRunner
from kaldi_discrim.training.history import Iteration, RunHistory
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.training.state import Checkpoint, State
from kaldi_discrim.training.validation import Validation
from kaldi_discrim.update.priors import PRIORS, Sources
from kaldi_discrim.update.reestimate import part_way, reestimate


@dataclass(frozen=True)
class IterationRequest:
    iteration: int
    label: str  # of its progress bar
    request: Request

    def asking(self, **changes: Any) -> "IterationRequest":
        return replace(self, request=replace(self.request, **changes))


class Loop:
    def __init__(
        self,
        corpus: Corpus,
        options: TrainOptions,
        runner: JobRunner,
        validation: Validation,
        pool: Pool,
        console: Console,
    ) -> None:
        self._corpus, self._options, self._pool = corpus, options, pool
        self._runner, self._validation, self._console = runner, validation, console
        self._prior = PRIORS[options.prior]
        self._fixed = corpus.load_relative(Path(options.prior_model)) if options.prior_model else corpus.model
        self._criteria = list(dict.fromkeys((options.criterion, *self._prior.criteria)))

    @staticmethod
    def check_inputs(corpus: Corpus, options: TrainOptions) -> dict[str, str]:
        """Checks any inputs besides the corpus, and returns their checksums. Subclasses override it."""
        return {}

    def first_checkpoint(self) -> Checkpoint:
        return Checkpoint(self._corpus.model)

    def run(
        self, state: State, history: RunHistory, started: Callable[[RunHistory], None] = lambda _: None
    ) -> Iterator[State]:
        """Runs the remaining iterations, adding each to `history` and then yielding its result.

        `started` is called once `history` has the first validation WER.
        """
        options, validation = self._options, self._validation
        if validation and not history.iterations:
            history.first_validation_wer = self._validate(state.validated)
            started(history)
        began = time.process_time()
        while (iteration := history.next_iteration) < options.total_iters and not self._has_stalled(history):
            may_be_last = bool(validation) or iteration + 1 == options.total_iters
            request = Request(self._criteria, f"acc.{iteration}", "t" in options.update_flags, may_be_last)
            # With no cross-validation model the main one is validated, so it must not see the held-out speakers.
            unseen = () if state.cv else validation.held_out
            task = IterationRequest(iteration, f"Iteration {iteration}", replace(request, held_out=unseen))
            stats = self._accumulate(state.main, task)
            objf = stats.objective / max(stats.size, 1)
            step = history.next_step(objf, options.step, options.shorten_steps)
            main, gain = self._update(state.main, stats, task, step)

            cv = None
            if state.cv:
                request = replace(request, name=f"acc_twin.{iteration}", costs=False, held_out=validation.held_out)
                task = IterationRequest(iteration, f"Iteration {iteration}, holding out", request)
                cv, _ = self._update(state.cv, self._accumulate(state.cv, task), task, step)
            state = State(main, cv)

            auxf_change = gain * options.acwt / max(stats.size, 1)
            errors = self._validate(state.validated) if validation else None
            seconds, began = round(time.process_time() - began, 3), time.process_time()
            history.iterations.append(Iteration(iteration, objf, auxf_change, step, errors, seconds))
            history.phone_costs, history.utterance_costs = stats.costs.by_phone, stats.costs.by_utterance
            yield state

    def _has_stalled(self, history: RunHistory) -> bool:
        return history.has_stalled(self._options.patience)

    def _validate(self, checkpoint: Checkpoint) -> float:
        return self._validation.errors(checkpoint.model.gmms, checkpoint.fmpe)

    def _accumulate(self, checkpoint: Checkpoint, task: IterationRequest) -> PassStatistics:
        with self._console.progress(task.label, self._corpus.num_utterances) as advance:
            return self._runner.accumulate(checkpoint.model, self._options, task.request, advance)

    def _update(
        self, checkpoint: Checkpoint, stats: PassStatistics, task: IterationRequest, step: float
    ) -> tuple[Checkpoint, float]:
        """Returns the updated checkpoint, and the gain in the auxiliary function.

        The model is rounded as its file will be, so that a run resumed from the file gives the same results.
        """
        options, model, iteration = self._options, checkpoint.model, task.iteration
        with np.errstate(all="ignore"):
            sources = Sources(model, self._fixed, stats.statistics, options.prior_tau, options.off_diagonal_tau)
            centre = self._prior.centre(sources)
            num_den = stats.statistics[options.criterion]
            update = reestimate(
                model, *num_den, centre, options, iteration, checkpoint.optimiser_state, self._pool.start
            )
            model = part_way(model, update.model, step)
            model = replace(model, gmms=model.gmms.as_stored())
            finite = np.isfinite([stats.objective, model.gmms.means.sum(), model.gmms.log_peaks().max()]).all()
        if not finite:
            raise DiscrimError(f"iteration {iteration} gave numbers that are not finite: raise --tau or --e")
        return replace(checkpoint, model=model, optimiser_state=update.optimiser_state), update.gain
