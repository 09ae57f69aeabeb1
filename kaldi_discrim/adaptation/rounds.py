"""Adapts one model on fixed features: by each method that the speech is enough for, keeping the best.

Beside the model that learns from all the speech, each fold has one that learns from all the rest. A fold is aligned and
recognised by its own model. So the speech that checks a method can still be learnt from, and a word that was recognised
wrongly does not confirm itself in the next round.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.adaptation.check import Check
from kaldi_discrim.adaptation.folds import Folds
from kaldi_discrim.adaptation.methods import METHODS, Method, moved_alike, regression_trees
from kaldi_discrim.adaptation.passes import TRUSTED, UNALIGNED, HeldOutPass, Recogniser, TrustedMlPass
from kaldi_discrim.arrays import Floats
from kaldi_discrim.checks.new_speech import FEWEST_FRAMES
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.model import ModelDirectory, write_final_model
from kaldi_discrim.dirs.result import Result, claim_result
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import Jobs, SplitOptions, run_pass
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.compute_cmvn import table_bytes
from kaldi_discrim.steps.train_from_model import train_from_model
from kaldi_discrim.update.mllr import RegressionTree
from kaldi_discrim.update.moments import Moments

_SETTLED = 0.5  # the gain in log-likelihood per frame below which a method is not repeated


@dataclass(frozen=True)
class Candidate:
    """What a method gives. Each list has a model for each of `Folds.groups`, so the last has learnt from them all."""

    method: str | None
    models: list[Gmms]
    twins: list[Gmms]  # their ML counterparts, which may be the models themselves
    alignments: JobFiles
    totals: PassTotals  # of the pass that made those

    @property
    def check(self) -> Check:
        return Check(self.totals.sums)


@dataclass(frozen=True)
class Rounds:
    source: ModelAndData
    twin: ModelAndData  # the ML model that it was trained from, Gaussian for Gaussian; or else `source` again
    folds: Folds
    recogniser: Recogniser
    folder: Path  # belongs to these inputs, so whatever is found whole in it is up to date
    running: SplitOptions
    console: Console

    def run(self, *, discriminative: bool) -> tuple[Candidate, Candidate]:
        """Returns the unadapted model and the one that does best on held-out speech, which may be the same."""
        candidates = self._candidates(discriminative)
        unadapted = best = next(candidates)
        self.console.say(f"  unadapted: {unadapted.check}")
        for candidate in candidates:
            self.console.say(f"  {candidate.method}: {candidate.check}")
            best = candidate if candidate.check.beats(best.check) else best
        return unadapted, best

    def jobs(self, keys: Sequence[str]) -> Jobs:
        wanted = set(keys)
        jobs = ([key for key in job if key in wanted] for job in split(self.source.data, self.running.nj))
        return list(filter(None, jobs))

    def stage(self, name: str) -> AbstractContextManager[Result]:
        return claim_result("adapt", self.folder / name, self._quiet)

    @property
    def _quiet(self) -> Console:
        return Stage(self.source.model_path.name, self.console, loud=False)

    def _candidates(self, discriminative: bool) -> Iterator[Candidate]:
        models, twins = ([each.model.gmms] * len(self.folds.groups) for each in (self.source, self.twin))
        yield (latest := self._checked("unadapted", None, models, twins))
        for number, method in enumerate(METHODS):
            if self.folds.minutes() >= method.least_minutes:
                result = self._repeated(str(number), method, latest)
                if result.check.gain_over(latest.check) >= method.least_gain:
                    yield (latest := result)
        unusable = {*latest.totals.skipped, *latest.totals.warnings.get(UNALIGNED, ())}
        keys = [key for key in self.folds.transcribed if key not in unusable]
        frames = sum(self.folds.frames[key] for key in keys)
        if discriminative and frames >= FEWEST_FRAMES * self.source.model.gmms.num_gaussians:
            yield self._discriminative(latest, keys)

    def _checked(self, name: str, method: str | None, models: list[Gmms], twins: list[Gmms]) -> Candidate:
        task = HeldOutPass(self.source, self.recogniser, self.folds.groups, models, self.folds.transcribed)
        with self.stage(name) as out:
            totals = run_pass(task, self.jobs(list(self.folds.frames)), out, self.running)
        return Candidate(method, models, twins, JobFiles(out.directory, ALIGNMENTS), totals)

    def _repeated(self, name: str, method: Method, latest: Candidate) -> Candidate:
        for turn in range(method.most_rounds):
            earlier, latest = latest, self._round(f"{name}.{turn}", method, latest)
            if latest.check.gain_over(earlier.check) < _SETTLED:
                break
        return latest

    def _round(self, name: str, method: Method, earlier: Candidate) -> Candidate:
        sums = list(self._statistics(f"{name}.stats", earlier))
        total = sum(sums[1:], sums[0])
        learnt_from = [*(total - of_fold for of_fold in sums[:-1]), total]
        twins = [
            method.estimate(gmms, Moments.about_means(gmms.means, Statistics(seen, np.zeros(0))), self._trees)
            for gmms, seen in zip(earlier.twins, learnt_from, strict=True)
        ]
        models = [moved_alike(self.source.model.gmms, self.twin.model.gmms, twin) for twin in twins]
        return self._checked(name, method.title, models, twins)

    @cached_property
    def _trees(self) -> list[RegressionTree]:
        return regression_trees(self.twin.model, self.recogniser.lang)

    def _statistics(self, name: str, earlier: Candidate) -> Iterator[Floats]:
        """Yields `Statistics.gaussians` for each group of utterances."""
        frames, trusted = AlignedFrames(self.twin, earlier.alignments), replace(earlier.alignments, pattern=TRUSTED)
        running = self.running.for_summing(sum(self.folds.frames.values()))
        with self.stage(name) as out:
            for keys, gmms in zip(self.folds.groups, earlier.twins, strict=True):
                if jobs := self.jobs([key for key in keys if key not in earlier.totals.skipped]):
                    yield run_pass(TrustedMlPass(frames, gmms, trusted=trusted), jobs, out, running).sums["gaussians"]
                else:
                    yield np.zeros((gmms.num_gaussians, 1 + 2 * gmms.dim))

    def _discriminative(self, start: Candidate, keys: list[str]) -> Candidate:
        """Runs `train`, whose default recipe smooths towards the model that it starts from: here the MAP estimate."""
        models = []
        for number, (gmms, held_out) in enumerate(zip(start.models, [*self.folds.held_out, []], strict=True)):
            seen = {*keys} - {*held_out}
            models.append(self._trained(f"discriminative.{number}", gmms, seen) if seen else gmms)
        return self._checked("discriminative", "discriminative MAP", models, start.twins)

    def _trained(self, name: str, gmms: Gmms, keys: set[str]) -> Gmms:
        source, data = self.source, self.source.data
        speakers = {key: speaker for speaker, own in data.by_speaker(keys).items() for key in own}
        with self.stage(f"{name}/data") as subset:
            for table, rows in {"feats.scp": data.features, "utt2spk": speakers, "text": data.text}.items():
                subset.write(table, table_bytes({key: rows[key] for key in keys}))
            subset.mirror(data.directory, ["cmvn.scp"])
        with self.stage(f"{name}/start") as start:
            source.model_dir.copy_setup_to(start)
            write_final_model(start, replace(source.model, gmms=gmms))
        options = {**self.running.by_keyword(), "held_out": 0.0, "max_unknown": 1.0, "max_skipped": 1.0}
        options["transform_dir"] = source.transform_dir and str(source.transform_dir)
        paths = subset.directory, self.recogniser.lang.directory, start.directory, self.folder / name / "train"
        train_from_model(*paths, None, options, self._quiet, advise=False)
        return ModelDirectory(paths[-1]).model.gmms
