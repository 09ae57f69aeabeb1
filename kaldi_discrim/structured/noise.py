"""Maximum-likelihood estimates under VTS: of each utterance's noise, and of the clean model from noisy speech."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints, ints, normalised_rows, offsets_of, ranges
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.structured.vts import Cepstra, Compensated, Noise, auxiliary, compensate

_QUIET_SHARE, _FEWEST_QUIET = 0.2, 10  # of the frames, for a first guess
_LEAST_VARIANCE = 1e-4  # of the model's typical one
_LEAST_COUNT = 0.01  # a Gaussian with a smaller count is ignored
_HALVINGS = 4
_LARGEST_LOG_STEP = 1.0
_NOISE_DAMPING, _CLEAN_DAMPING = 1.0, 10.0  # in frames


@dataclass(frozen=True, eq=False)
class Observed:
    """The statistics of an utterance's Gaussians along one path."""

    gaussians: Ints
    sums: Floats
    log_likelihood: float


class NoiseEstimator:
    def __init__(self, model: Model, cepstra: Cepstra) -> None:
        self._model, self._cepstra = model, cepstra
        self._typical = cepstra.streams(model.gmms.variances.mean(axis=0))

    def first_guess(self, features: Floats32) -> Noise:
        """Estimates the noise from the frames with the lowest C0."""
        quiet = features[np.argsort(features[:, 0])[: max(_FEWEST_QUIET, int(_QUIET_SHARE * len(features)))]]
        streams = self._cepstra.streams(quiet.astype(np.float64))
        variances = np.maximum(streams.var(axis=0), _LEAST_VARIANCE * self._typical)
        return Noise(streams[:, 0].mean(axis=0), np.zeros(self._cepstra.num_ceps), variances)

    def in_noise(self, noise: Noise) -> Gmms:
        """Returns all the mixtures, compensated for the noise."""
        gmms = self._model.gmms
        return Gmms(gmms.offsets, gmms.weights, *self._moved(noise, ints(np.arange(gmms.num_gaussians))))

    def restricted(self, noise: Noise, cells: Cells) -> tuple[Gmms, Cells]:
        """Compensates only the mixtures of the cells' pdfs. Returns them, and the cells renumbered to match."""
        gmms, (rows, sizes) = self._model.gmms, self._rows(cells)
        renumbered = replace(cells, pdfs=ints(np.arange(len(sizes))))
        return Gmms(offsets_of(sizes), gmms.weights[rows], *self._moved(noise, rows)), renumbered

    def _moved(self, noise: Noise, rows: Ints) -> tuple[Floats, Floats]:
        return compensate(self._cepstra, self._model.gmms.means, self._model.gmms.variances, rows, noise)

    def _rows(self, cells: Cells) -> tuple[Ints, Ints]:
        sizes = np.diff(self._model.gmms.offsets)[cells.pdfs]
        return ranges(self._model.gmms.offsets[cells.pdfs], sizes), sizes

    def compensated(self, noise: Noise, rows: Ints) -> Compensated:
        return Compensated(self._cepstra, self._model.gmms.means[rows], self._model.gmms.variances[rows], noise)

    def observe(self, noise: Noise, features: Floats32, transition_ids: Ints) -> Observed:
        cells, _ = Cells.of(self._model.transitions.pdf[transition_ids], ints(np.arange(len(features))))
        gmms, renumbered = self.restricted(noise, cells)
        evaluation = GmmScorer(gmms).evaluate(features, renumbered)
        statistics = Statistics.zeros(replace(self._model, gmms=gmms))
        weights = np.ones(len(cells), np.float32), np.zeros(len(cells), np.float32)
        evaluation.accumulate(weights, (statistics, statistics), range(gmms.num_pdfs))
        seen, total = statistics.count > _LEAST_COUNT, float(evaluation.log_likelihoods.sum(dtype=np.float64))
        return Observed(self._rows(cells)[0][seen], statistics.gaussians[seen], total)

    def improve(self, noise: Noise, observed: Observed) -> Noise:
        """Improves the noise estimate by one step of Fisher scoring, halved until the likelihood rises."""
        current = self.compensated(noise, observed.gaussians)
        value = auxiliary(current.means, current.variances, observed.sums)
        mean, channel, log_variances = self._direction(current, observed.sums)
        for step in 0.5 ** np.arange(_HALVINGS):
            variances = np.maximum(noise.variances * np.exp(step * log_variances), _LEAST_VARIANCE * self._typical)
            trial = Noise(noise.mean + step * mean, noise.channel + step * channel, variances)
            if auxiliary(*self._moved(trial, observed.gaussians), observed.sums) > value:
                return trial
        return noise

    def _direction(self, current: Compensated, sums: Floats) -> tuple[Floats, Floats, Floats]:
        gradient, count, size = current.gradient(sums), sums[:, :1], self._cepstra.num_ceps
        jacobian = np.concatenate((np.eye(size) - current.by_speech, current.by_speech), axis=2).reshape(-1, 2 * size)
        information = jacobian.T * (count / current.variances[:, 0]).ravel() @ jacobian
        information += np.diag(_NOISE_DAMPING / np.tile(self._typical[0], 2))
        slope = np.r_[gradient.noise_mean, gradient.clean_means[:, 0].sum(axis=0)]
        means: np.ndarray = np.linalg.solve(information, slope)
        curvature = current.variance_information(count)[1].sum(axis=0) + 0.5 * _NOISE_DAMPING
        log_variances = gradient.noise_variances / curvature
        return means[:size], means[size:], log_variances.clip(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)


class CleanStatistics:
    """For VTS adaptive training: the gradient and information of the clean Gaussians, summed over utterances."""

    def __init__(self, gmms: Gmms, cepstra: Cepstra) -> None:
        self._gmms, self._cepstra, shape = gmms, cepstra, cepstra.streams(gmms.means).shape
        self._count, self._mean_information = np.zeros(len(gmms.means)), np.zeros((*shape, shape[-1]))
        self._by_means, self._by_variances, self._variance_information = np.zeros((3, *shape))

    def add(self, noisy: Compensated, observed: Observed) -> None:
        rows, count, gradient = observed.gaussians, observed.sums[:, :1], noisy.gradient(observed.sums)
        jacobian, precision = noisy.by_speech[:, None], count[:, :, None] / noisy.variances
        self._count[rows] += count[:, 0]
        self._by_means[rows] += gradient.clean_means
        self._by_variances[rows] += gradient.clean_variances
        self._mean_information[rows] += jacobian.swapaxes(2, 3) @ (precision[..., None] * jacobian)
        self._variance_information[rows] += noisy.variance_information(count)[0]

    def update(self) -> Gmms:
        """Takes one step of Fisher scoring, damped so that parameters masked by the noise stay as they are."""
        gmms, shape = self._gmms, self._gmms.means.shape
        damping = _CLEAN_DAMPING / self._cepstra.streams(gmms.variances)[..., None] * np.eye(self._cepstra.num_ceps)
        shift = np.linalg.solve(self._mean_information + damping, self._by_means[..., None])
        growth = (self._by_variances / (self._variance_information + 0.5 * _CLEAN_DAMPING)).reshape(shape)
        counts = self._count + _CLEAN_DAMPING * gmms.weights
        return replace(
            gmms,
            weights=normalised_rows(gmms.offsets, counts),
            means=gmms.means + shift.reshape(shape),
            variances=gmms.variances * np.exp(growth.clip(-_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)),
        )
