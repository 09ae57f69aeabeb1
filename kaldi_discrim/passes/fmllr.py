"""Estimates each speaker's fMLLR transform, from alignments or from lattices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.dirs.job_files import TRANSFORMS, JobArchives, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.features import fmllr
from kaldi_discrim.features.stages import Fmllr
from kaldi_discrim.features.transforms import project_all
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.posterior import Posterior, posterior_of
from kaldi_discrim.lattice.views import frame_posteriors
from kaldi_discrim.model.expectations import ExpectedParameters
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import Jobs, SplitOptions, run_pass
from kaldi_discrim.search.adapting import FmllrOptions as FmllrOptions
from kaldi_discrim.search.adapting import add_statistics, largest_transform, weights_of_ids

_FRAMES_FOR_CURVATURE = 3000  # the fewest that thinning leaves to a speaker
_TOO_LITTLE = "have too little speech for an fMLLR transform, so their features stay as they were"
_BACKED_OFF = "have too little speech for a whole fMLLR transform, so theirs is only a diagonal or an offset"
_UNHEARD = "have no result from the pass before, so their features stay as they were"


@dataclass(frozen=True)
class FmllrPass(Pass):
    """Estimates a transform for each speaker. The log-likelihood in its totals is the gain from the transforms."""

    target: ModelDirectory  # the model that the transforms are for
    earlier: ModelAndData  # the model and data that made `paths`; estimation starts from any transforms that it has
    paths: JobFiles  # alignments or lattices
    acwt: float | None  # the acoustic scale for lattices, or None for alignments
    lang: Lang
    options: FmllrOptions
    fallback: ModelDirectory | None = None  # the model for which speakers with too few frames get smaller transforms
    thinned: bool = False  # whether to take the curvature from a sample of the frames, where estimation is repeated

    label, unit = "Adapting", "speaker"

    @property
    def files(self) -> list[str]:
        return [TRANSFORMS]

    @property
    def inputs(self) -> str:
        return f"{self.earlier.data.directory} and {self.paths.directory}"

    @property
    def suits_workers(self) -> bool:
        return self.acwt is None

    def items(self, utterances: list[str]) -> list[list[str]]:
        return list(self.earlier.data.by_speaker(utterances).values())

    def open(self) -> Callable[..., ItemResult]:
        return _Estimator(self).of_speaker


class _Estimator:
    def __init__(self, task: FmllrPass) -> None:
        self._task, earlier, gmms = task, task.earlier, task.target.model.gmms
        self._unadapted = earlier.with_model(task.target).features
        # The Gaussians of a final.alimdl match the adapted model's one to one, so it can give their posteriors.
        is_paired = earlier.model.gmms.is_diagonal and not earlier.features.fmpe_file
        if not (is_paired and np.array_equal(earlier.model.gmms.offsets, gmms.offsets)):
            earlier = earlier.with_model(task.target, earlier.transform_dir)
        self._as_seen, self._expected = earlier.features, ExpectedParameters(earlier.model.gmms, gmms)

        self._weight_of_id = weights_of_ids(earlier.model.transitions, task.lang, task.options.silence_weight)
        self._alignments = task.paths.as_alignments
        self._lattices = JobArchives(task.paths.paths, read_lattice)
        self._fallback = _Estimator(replace(task, target=task.fallback, fallback=None)) if task.fallback else None

    def of_speaker(self, *keys: str) -> ItemResult:
        dim, options, (speaker,) = self._unadapted.dim, self._task.options, self._unadapted.data.by_speaker(keys)
        known = self._as_seen.transforms.of(keys) if self._as_seen.transforms else {}
        start = known.get(speaker, fmllr.identity(dim)).astype(np.float64)
        if (statistics := self._statistics(keys)) is None:
            return _result(speaker, start, fmllr.FmllrStatistics.zeros(dim), _UNHEARD)
        has_enough = statistics.frames > options.fmllr_min_count
        if has_enough and (estimated := fmllr.estimate(statistics, start, options.fmllr_update_type)) is not None:
            return _result(speaker, estimated, statistics)
        if self._fallback and fmllr.update_type_of(start) != options.fmllr_update_type:
            return self._fallback._back_off(speaker, keys, start)
        return _result(speaker, start, statistics, _TOO_LITTLE)

    def _back_off(self, speaker: str, keys: Sequence[str], start: Floats) -> ItemResult:
        statistics = self._statistics(keys)
        assert statistics is not None
        if (estimated := largest_transform(statistics, self._task.options)) is not None:
            return _result(speaker, estimated, statistics, _BACKED_OFF)
        return _result(speaker, start, statistics, _TOO_LITTLE)

    def _statistics(self, keys: Sequence[str]) -> fmllr.FmllrStatistics | None:
        """Returns None if no utterance has a path. The earlier pass has reported those that have none."""
        statistics, is_heard = fmllr.FmllrStatistics.zeros(self._unadapted.dim), False
        stride = self._stride(keys) if self._task.thinned else 1
        for key in keys:
            if posterior := self._posterior(key):
                self._add(key, posterior, statistics, stride)
                is_heard = True
        return statistics if is_heard else None

    def _stride(self, keys: Sequence[str]) -> int:
        frames = sum(len(found[0]) for found in map(self._alignments.get, keys) if found)
        return max(frames // _FRAMES_FOR_CURVATURE, 1)

    def _posterior(self, key: str) -> Posterior | None:
        if (acwt := self._task.acwt) is None:
            if (aligned := self._alignments.get(key)) is None:
                return None
            return posterior_of(aligned[0])
        if (decoded := self._lattices.get(key)) is None:
            return None
        try:
            return frame_posteriors(decoded[0], acwt=acwt)
        except BadUtterance as reason:
            raise DiscrimError(f"{decoded[1]}: {key}: {reason}") from None

    def _add(self, key: str, posterior: Posterior, statistics: fmllr.FmllrStatistics, stride: int) -> None:
        transitions, ids = self._task.target.model.transitions, posterior.transition_ids
        try:
            features = self._unadapted(key)
            fmllr_stage = self._as_seen.stage(Fmllr)
            transform = fmllr_stage.map(features.shape[1], fmllr_stage.owner(key)) if fmllr_stage else None
        except BadUtterance as reason:  # skipping it would leave the speaker with no transform
            raise DiscrimError(f"{key}: {reason}") from None
        as_seen = project_all([(transform, features)]) if transform else features
        if len(posterior) != len(features) or not 0 < ids.min() <= ids.max() <= transitions.num_ids:
            raise DiscrimError(f"{key}: {self._task.paths.directory} has it with other features, or with another tree")
        add_statistics(
            statistics, features, as_seen, posterior, transitions.pdf, self._weight_of_id, self._expected, stride
        )


def _result(speaker: str, transform: Floats, statistics: fmllr.FmllrStatistics, warning: str = "") -> ItemResult:
    gain = statistics.auxiliary(transform) - statistics.auxiliary(fmllr.identity(len(transform)))
    totals = PassTotals(1, round(statistics.frames), gain, warnings={warning: [speaker]} if warning else {})
    return totals, {TRANSFORMS: encode_entry(speaker, transform.astype(np.float32), write_array)}


def estimate_transforms(task: FmllrPass, jobs: Jobs, out: Result, options: SplitOptions) -> None:
    """Runs the pass, and prints the gain in log-likelihood per frame."""
    totals = run_pass(task, jobs, out, options)
    if len(totals.warnings.get(_UNHEARD, ())) == totals.count:
        raise DiscrimError(f"{task.paths.directory} has none of the utterances of {task.earlier.data.directory}")
    gain = totals.per_frame
    out.console.say(f"fMLLR for {totals.count:,} speakers raises the log-likelihood by {gain:.4f} per frame.")
