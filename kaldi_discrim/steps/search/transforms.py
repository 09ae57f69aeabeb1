"""Estimates each speaker's fMLLR transform, from alignments or from lattices."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from threading import Lock
from typing import ClassVar

import numpy as np

from kaldi_discrim.arrays import ints, row_of
from kaldi_discrim.dirs.adaptation import TRANSFORMS
from kaldi_discrim.dirs.job_files import JobArchives, job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import ArgumentError, BadUtterance, DiscrimError
from kaldi_discrim.features import fmllr
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.files import digest
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import frame_posteriors
from kaldi_discrim.model.expectations import ExpectedParameters
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.search.alignments import ALIGNMENTS
from kaldi_discrim.steps.search.jobs import Outcome, SplitOptions, Tally, run_task
from kaldi_discrim.steps.search.lattices import LATTICES
from kaldi_discrim.steps.search.system import System, SystemPaths

_LEAST_POSTERIOR = 1e-3  # of a transition-id at a frame
_TOO_LITTLE = "have too little speech for an fMLLR transform, so their features stay as they were"
_UNHEARD = "have no result from the pass before, so their features stay as they were"


@dataclass(frozen=True, kw_only=True)
class FmllrOptions(Options):
    fmllr_update_type: str = option("full", "fMLLR: the elements to estimate", choices=fmllr.UPDATE_TYPES)
    fmllr_min_count: float = option(500.0, "fMLLR: a speaker with no more frames keeps the identity", at_least=0)
    silence_weight: float = option(0.0, "fMLLR: what a frame of silence counts for", at_least=0, at_most=1)


@dataclass(frozen=True, kw_only=True)
class AdaptationOptions(FmllrOptions):
    fmllr: bool | None = option(
        None, "estimate a transform for each speaker; by default if the model is speaker-adapted and none are given"
    )
    transform_dir: str | None = option(None, "a directory that has the speakers' fMLLR transforms already")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fmllr and self.transform_dir:
            raise ArgumentError("--fmllr estimates transforms and --transform-dir gives them, so use only one")

    def adapts(self, system: System, console: Console) -> bool:
        if self.fmllr is None:
            return system.lacks_transforms
        if system.lacks_transforms and not self.fmllr:
            console.warn(
                f"{system.model_path} was trained on speaker-adapted features, but there is no --transform-dir"
            )
        return self.fmllr


@dataclass(frozen=True)
class Evidence:
    """What was said, by an earlier pass."""

    system: SystemPaths  # that of the pass. Its transforms, if it had any, are the ones to improve
    directory: str
    acwt: float | None  # the scale for the directory's lattices, or None to take its alignments

    @property
    def files(self) -> list[Path]:
        return job_files(Path(self.directory), ALIGNMENTS if self.acwt is None else LATTICES)


@dataclass(frozen=True)
class TransformTask:
    model: str  # the one that the transforms are for
    evidence: Evidence
    lang: str
    options: FmllrOptions

    unit: ClassVar[str] = "speaker"

    @property
    def files(self) -> list[str]:
        return [TRANSFORMS]

    def open(self) -> Callable[[str], Outcome]:
        return _Estimator(self).of_speaker


class _Estimator:
    def __init__(self, task: TransformTask) -> None:
        self._options, self._evidence, earlier = task.options, task.evidence, System(task.evidence.system)
        self._target = earlier.with_model(Path(task.model))
        # A final.alimdl has the same Gaussians as the adapted model, moved, and so can say which of them a frame is in.
        is_paired = earlier.model.gmms.is_diagonal and not earlier.features.fmpe_file
        is_paired &= np.array_equal(earlier.model.gmms.offsets, self._target.model.gmms.offsets)
        self._earlier = earlier if is_paired else System(replace(earlier.paths, model=task.model))
        self._expected = ExpectedParameters(self._earlier.model.gmms, self._target.model.gmms)

        is_silence = Lang(Path(task.lang)).phones.is_silence[earlier.model.transitions.phone]
        self._weight_of_id = np.where(is_silence, task.options.silence_weight, 1).astype(np.float32)
        self._utterances = earlier.data.by_speaker(earlier.data.features)
        self._alignments = JobArchives(task.evidence.files, read_alignment)
        self._lattices = JobArchives(task.evidence.files, read_lattice)
        self._lock = Lock()

    def of_speaker(self, speaker: str) -> Outcome:
        dim, keys, options = self._target.model.gmms.dim, self._utterances[speaker], self._options
        statistics, remark = fmllr.FmllrStatistics.zeros(dim), _UNHEARD
        for key in keys:
            if posterior := self._posterior(key):  # the earlier pass has named those that have none
                self._add(key, posterior, statistics)
                remark = _TOO_LITTLE
        start = self._earlier.features.transforms_of(keys).get(speaker, fmllr.identity(dim)).astype(np.float64)
        has_enough = statistics.frames > options.fmllr_min_count
        estimated = fmllr.estimate(statistics, start, options.fmllr_update_type) if has_enough else None
        transform, remarks = (start, [remark]) if estimated is None else (estimated, [])
        gain = statistics.auxiliary(transform) - statistics.auxiliary(fmllr.identity(dim))
        entry = encode_entry(speaker, transform.astype(np.float32), write_array)
        return Outcome({TRANSFORMS: entry}, round(statistics.frames), float(gain), remarks)

    def _posterior(self, key: str) -> Posterior | None:
        if (acwt := self._evidence.acwt) is None:
            with self._lock:
                aligned = self._alignments.get(key)
            if aligned is None:
                return None
            return Posterior(ints(np.arange(len(aligned[0]) + 1)), aligned[0], np.ones(len(aligned[0]), np.float32))
        with self._lock:
            decoded = self._lattices.get(key)
        if decoded is None:
            return None
        try:
            return frame_posteriors(decoded[0], acwt=acwt)
        except BadUtterance as reason:
            raise DiscrimError(f"{decoded[1]}: {key}: {reason}") from None

    def _add(self, key: str, posterior: Posterior, statistics: fmllr.FmllrStatistics) -> None:
        transitions, ids, features = (
            self._target.model.transitions,
            posterior.transition_ids,
            self._target.features(key),
        )
        if len(posterior) != len(features) or not 0 < ids.min() <= ids.max() <= transitions.num_ids:
            raise DiscrimError(f"{key}: {self._evidence.directory} has it with other features, or with another tree")
        weights = posterior.weights * self._weight_of_id[ids]
        kept = (posterior.weights > _LEAST_POSTERIOR) & (weights > 0)
        as_seen = self._earlier.features(key) if self._earlier.features.transform_files else features
        expected = self._expected(as_seen, transitions.pdf[ids[kept]], row_of(posterior.offsets)[kept], weights[kept])
        statistics.add(features, float(weights[kept].sum()), *expected)


def check_adaptable(system: System) -> None:
    """That transforms can be estimated for its model."""
    advice = "Give --transform-dir, or put the diagonal model that it was trained from beside it as final.adaptmdl"
    if not system.model.gmms.is_diagonal:
        raise DiscrimError(f"fMLLR needs diagonal covariances, which {system.model_path} lacks. {advice}")
    if system.features.fmpe_file:
        raise DiscrimError(f"fMLLR comes before fMPE, but {system.model_path} takes fMPE features. {advice}")


def estimate_transforms(
    model: Path, evidence: Evidence, lang: Lang, jobs: list[list[str]], out: Output, options: Options
) -> Tally:
    """Writes trans.N for the speakers of `jobs`. The result's log-likelihood is what the transforms gain.

    `options` has those of FmllrOptions and of SplitOptions.
    """
    task = TransformTask(str(model), evidence, str(lang.directory), FmllrOptions.sharing(options))
    earlier, files = System(evidence.system), [digest(path) for path in (model, *evidence.files)]
    sources = earlier.checksums(files, asdict(task.options), evidence.acwt, lang.phones.is_silence.tolist())
    speakers = [list(earlier.data.by_speaker(keys)) for keys in jobs]
    tally = run_task(task, speakers, sources, out, SplitOptions.sharing(options), "Adapting", evidence.directory)
    if len(tally.remarks.get(_UNHEARD, ())) == tally.utterances:
        raise DiscrimError(f"{evidence.directory} has none of the utterances of {earlier.data.directory}")
    gain = tally.log_likelihood / max(tally.frames, 1)
    out.console.say(f"fMLLR for {tally.utterances:,} speakers raises the log-likelihood by {gain:.4f} per frame.")
    return tally
