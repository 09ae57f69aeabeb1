"""Scores a speaker's speech in memory, with no data directory: normalisation, the model's features and fMLLR."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features import fmllr
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.features.transforms import Projection, cmvn_statistics, project_all
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.model.expectations import ExpectedParameters
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.search.adapting import FmllrOptions, add_statistics, largest_transform, weights_of_ids
from kaldi_discrim.search.mllr import LEAST_FRAMES, Heard, MllrRescorer, source_of_mllr
from kaldi_discrim.search.scores import GmmScores, MatrixScores
from kaldi_discrim.system.directory import SystemDirectory
from kaldi_discrim.system.network import load_network


class _Model:
    """One of a directory's models. It is read when it is first needed, so a short job reads only what it uses."""

    def __init__(self, model_dir: ModelDirectory) -> None:
        self.model_dir = model_dir

    @cached_property
    def scorer(self) -> GmmScorer:
        return GmmScorer(self.model_dir.model.gmms)

    @cached_property
    def fmpe(self) -> Fmpe | None:
        return stage.transform if (stage := self.model_dir.fmpe_stage()) else None

    @cached_property
    def expected(self) -> ExpectedParameters:
        return ExpectedParameters(self.model_dir.model.gmms, self.model_dir.model.gmms)

    @property
    def takes_fmllr(self) -> bool:
        return self.model_dir.model.gmms.is_diagonal and not self.fmpe


class Acoustics:
    """The acoustic models of a system. Threads may share it."""

    def __init__(self, system: SystemDirectory) -> None:
        model_dir, self.system = system.model_dir, system
        models: dict[Path, _Model] = {}
        self.unadapted, self.for_fmllr, self.final = (
            models.setdefault(each.model_path, _Model(each))
            for each in (system.unadapted, model_dir.adaptation_model, model_dir)
        )
        self._cmvn, self._context = model_dir.cmvn, model_dir.context_stage()
        self.network = load_network(model_dir)

    def speaker(self, utterances: Sequence[Floats32]) -> "Speaker":
        """Normalises over a speaker's utterances, which are features as the extractor gives them."""
        projection = self._context.map(utterances[0].shape[1])
        if self._cmvn.norm_means:
            projection = projection.after(self._cmvn.projection(np.sum([*map(cmvn_statistics, utterances)], axis=0)))
        return Speaker(self, projection, self.unadapted)

    @cached_property
    def can_adapt(self) -> bool:
        """Whether a whole fMLLR transform can be estimated. Raises if the model cannot do without one."""
        first = self.unadapted.model_dir
        for other in (self.for_fmllr.model_dir, self.final.model_dir):
            has_same_states = np.array_equal(other.model.transitions.states, first.model.transitions.states)
            if not has_same_states or other.model.gmms.dim != first.model.gmms.dim:
                raise DiscrimError(f"{other.model_path} and {first.model_path} are not of one system. Copy them again")
        if not self.for_fmllr.takes_fmllr and self.system.model_dir.is_adapted:
            raise DiscrimError(
                f"{self.final.model_dir.model_path} takes speaker-adapted features, but fMLLR cannot be estimated with "
                "full covariances or fMPE. Put the diagonal model that it was trained from beside it as final.adaptmdl"
            )
        return self.for_fmllr.takes_fmllr

    @cached_property
    def expected_at_first(self) -> ExpectedParameters:
        """The Gaussians of a final.alimdl match the adapted model's one to one, so it can give their posteriors."""
        first, gmms = self.unadapted.model_dir, self.for_fmllr.model_dir.model.gmms
        is_paired = first.is_for_first_pass and self.unadapted.takes_fmllr
        if is_paired and np.array_equal(first.model.gmms.offsets, gmms.offsets):
            return ExpectedParameters(first.model.gmms, gmms)
        return self.for_fmllr.expected

    @property
    def takes_mllr(self) -> bool:
        return bool(self.system.info and self.system.info.mllr and not self.network)

    @cached_property
    def for_mllr(self) -> _Model:
        return self.final if source_of_mllr(self.final.model_dir) is self.final.model_dir else self.for_fmllr

    @cached_property
    def mllr(self) -> MllrRescorer:
        return MllrRescorer(self.final.model_dir.model, self.for_mllr.model_dir.model)


@dataclass(frozen=True, eq=False)
class Speaker:
    """What is known of one voice. It scores with the first pass's model until it has a whole fMLLR transform."""

    acoustics: Acoustics = field(repr=False)
    projection: Projection  # from the extractor's features to the model's, before fMLLR
    model: _Model
    transform: Floats | None = None
    is_adapted: bool = False  # whether that is a whole transform, and not only a diagonal or an offset

    def features(self, raw: Floats32) -> Floats32:
        features = project_all([(self._adapted_projection, raw)])
        return self.model.fmpe(features) if self.model.fmpe else features

    def scores(self, raw: Floats32) -> GmmScores:
        return GmmScores(self.model.scorer, self.features(raw))

    def network_scores(self, raw: Floats32) -> MatrixScores:
        assert self.acoustics.network
        return MatrixScores(self.acoustics.network(project_all([(self._adapted_projection, raw)])))

    def adapted(self, paths: Iterable[tuple[Floats32, Posterior]], options: FmllrOptions) -> "Speaker":
        """Estimates fMLLR from utterances and their posteriors. With too little speech, the speaker stays as it is."""
        acoustics, paths = self.acoustics, list(paths)
        transitions = acoustics.unadapted.model_dir.model.transitions
        weights = weights_of_ids(transitions, acoustics.system.lang, options.silence_weight)
        frames = sum(float(posterior.weights @ weights[posterior.transition_ids]) for _, posterior in paths)
        has_enough = frames > options.fmllr_min_count
        if has_enough and acoustics.can_adapt:
            expected = acoustics.for_fmllr.expected if self.is_adapted else acoustics.expected_at_first
        elif not (has_enough or self.is_adapted) and frames > options.least_frames and self.model.takes_fmllr:
            expected = self.model.expected
        else:
            return self

        statistics = fmllr.FmllrStatistics.zeros(self.projection.dim)
        for raw, posterior in paths:
            as_seen = plain = project_all([(self.projection, raw)])
            if self.transform is not None:
                as_seen = project_all([(self._adapted_projection, raw)])
            add_statistics(statistics, plain, as_seen, posterior, transitions.pdf, weights, expected)
        if not has_enough:
            transform = largest_transform(statistics, options)
            return self if transform is None else replace(self, transform=transform)
        start = fmllr.identity(self.projection.dim) if self.transform is None else self.transform
        transform = fmllr.estimate(statistics, start, options.fmllr_update_type)
        return self if transform is None else replace(self, model=acoustics.final, transform=transform, is_adapted=True)

    def with_mllr(self, decoded: Sequence[tuple[Lattice, Floats32]], acwt: float) -> list[Lattice]:
        """Rescores the lattices of some utterances with means that are adapted to them all, if they suffice."""
        acoustics = self.acoustics
        if self.model is not acoustics.final or sum(len(raw) for _, raw in decoded) < LEAST_FRAMES:
            return [lattice for lattice, _ in decoded]
        as_source = replace(self, model=acoustics.for_mllr)
        heard = [Heard(lattice, self.features(raw), as_source.features(raw)) for lattice, raw in decoded]
        return acoustics.mllr(heard, acwt)

    @cached_property
    def _adapted_projection(self) -> Projection:
        if self.transform is None:
            return self.projection
        return Projection.of_matrix(self.transform, self.projection.dim).after(self.projection)
