"""The training loop. It knows no criterion, rule or prior by name, and nothing about files."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.training.accumulate import Request, Totals
from kaldi_discrim.training.console import Advance, Console
from kaldi_discrim.training.corpus import Corpus
from kaldi_discrim.training.history import History, Iteration
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.training.state import Learner, State
from kaldi_discrim.training.store import Contents
from kaldi_discrim.training.threads import Pool
from kaldi_discrim.training.watch import Watch
from kaldi_discrim.update.priors import PRIORS, Sources
from kaldi_discrim.update.reestimate import part_way, reestimate


class Workforce(Protocol):
    """This process, or a cluster."""

    def compile(self, advance: Advance) -> list[Contents]: ...

    def accumulate(self, model: Model, options: TrainOptions, request: Request, advance: Advance) -> Totals: ...


class Loop:
    def __init__(
        self, corpus: Corpus, options: TrainOptions, workforce: Workforce, watch: Watch, pool: Pool, console: Console
    ) -> None:
        self._corpus, self._options, self._pool = corpus, options, pool
        self._workforce, self._watch, self._console = workforce, watch, console
        self._prior = PRIORS[options.prior]
        self._fixed = corpus.load_relative(Path(options.prior_model)) if options.prior_model else corpus.model
        self._criteria = list(dict.fromkeys((options.criterion, *self._prior.criteria)))

    def run(self, state: State, history: History) -> Iterator[State]:
        """Adds each iteration to `history`, and then yields its result."""
        options, watch = self._options, self._watch
        if watch and not history.iterations:
            history.first_watched_errors = watch.errors(state.watched.gmms)
        began = time.process_time()
        while (iteration := history.next_iteration) < options.num_iters and not history.has_stalled(options.patience):
            may_be_last = bool(watch) or iteration + 1 == options.num_iters
            request = Request(self._criteria, f"acc.{iteration}", "t" in options.update_flags, may_be_last)
            unseen = () if state.twin else watch.held_out  # with no twin, the main model is the one watched
            totals = self._gather(state.main, replace(request, held_out=unseen), f"Iteration {iteration}")
            objf = totals.objective / max(totals.size, 1)
            step = history.next_step(objf, options.step, options.shorten_steps)
            main, gain = self._learn(state.main, totals, iteration, step)

            twin = None
            if state.twin:
                request = replace(request, name=f"acc_twin.{iteration}", costs=False, held_out=watch.held_out)
                twin_totals = self._gather(state.twin, request, f"Iteration {iteration}, holding out")
                twin, _ = self._learn(state.twin, twin_totals, iteration, step)
            state = State(main, twin)

            auxf_change = gain * options.acwt / max(totals.size, 1)
            errors = watch.errors(state.watched.gmms) if watch else None
            seconds, began = round(time.process_time() - began, 3), time.process_time()
            history.iterations.append(Iteration(iteration, objf, auxf_change, step, errors, seconds))
            history.phone_costs, history.utterance_costs = totals.costs.by_phone, totals.costs.by_utterance
            yield state

    def _gather(self, learner: Learner, request: Request, label: str) -> Totals:
        with self._console.progress(label, self._corpus.num_utterances) as advance:
            return self._workforce.accumulate(learner.model, self._options, request, advance)

    def _learn(self, learner: Learner, totals: Totals, iteration: int, step: float) -> tuple[Learner, float]:
        """The model is rounded as its file will be, so that a run which resumes from the file goes on the same."""
        options, model = self._options, learner.model
        with np.errstate(all="ignore"):
            sources = Sources(model, self._fixed, totals.statistics, options.prior_tau, options.off_diagonal_tau)
            centre = self._prior.centre(sources)
            sides = totals.statistics[options.criterion]
            update = reestimate(model, *sides, centre, options, iteration, learner.memory, self._pool.start)
            model = part_way(model, update.model, step)
            model = replace(model, gmms=model.gmms.as_stored())
            finite = np.isfinite([totals.objective, model.gmms.means.sum(), model.gmms.log_peaks().max()]).all()
        if not finite:
            raise DiscrimError(f"iteration {iteration} gave numbers that are not finite: raise --tau or --e")
        return Learner(model, update.memory), update.gain
