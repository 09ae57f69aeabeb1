"""First-order vector Taylor series (VTS): how additive noise and a channel change Gaussians over MFCCs.

In the log mel domain, noisy speech is `log(exp(x + h) + exp(n))`. Deltas of any order are taken to change as a small
change in the statics would. The statics and each order of deltas are a *stream*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_discrim._kernels import compensation, cpu
from kaldi_discrim.arrays import Floats, Ints


@dataclass(frozen=True)
class Cepstra:
    """The settings of compute-mfcc-feats, with its defaults.

    `power` is the power of the mel energies in which speech and noise add.
    """

    num_mel_bins: int = 23
    num_ceps: int = 13
    cepstral_lifter: float = 22.0
    power: float = 0.5

    @cached_property
    def matrix(self) -> Floats:
        """The map from the logs of that power of the mel energies to cepstra: an orthonormal DCT, then the lifter."""
        order, bins, lifter = np.arange(self.num_ceps), self.num_mel_bins, self.cepstral_lifter
        scale = np.sqrt((2 - (order == 0)) / bins) * (1 + lifter / 2 * np.sin(np.pi * order / (lifter or 1)))
        return scale[:, None] / self.power * np.cos(np.pi / bins * np.outer(order, np.arange(bins) + 0.5))

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.pinv(self.matrix)

    @cached_property
    def by_bin(self) -> Floats:
        """Each bin's part of `matrix @ inverse`, flattened."""
        return np.einsum("ib,bj->bij", self.matrix, self.inverse).reshape(self.num_mel_bins, -1)

    def streams(self, rows: Floats) -> Floats:
        return rows.reshape(*rows.shape[:-1], -1, self.num_ceps)


@dataclass(frozen=True, eq=False)
class Noise:
    mean: Floats
    channel: Floats
    variances: Floats  # by stream


@dataclass(frozen=True, eq=False)
class VtsGradient:
    """The gradient by the means and the log variances.

    The channel's gradient is the sum of those by the clean static means.
    """

    clean_means: Floats
    clean_variances: Floats
    noise_mean: Floats
    noise_variances: Floats


def compensate(cepstra: Cepstra, means: Floats, variances: Floats, rows: Ints, noise: Noise) -> tuple[Floats, Floats]:
    """Returns the means and variances that `Compensated` would give `rows`, in float32 and several times as fast."""
    means, variances = np.ascontiguousarray(means, np.float64), np.ascontiguousarray(variances, np.float64)
    given = cepstra.matrix, cepstra.inverse, noise.mean, noise.channel, noise.variances
    rounded = (np.ascontiguousarray(each, np.float32) for each in given)
    return compensation.compensate(cpu.lanes(), rows, means, variances, *rounded)


def auxiliary(means: Floats, variances: Floats, sums: Floats) -> float:
    """Returns the log-likelihood, up to a constant, of statistics given as the rows of `Statistics.gaussians`."""
    count, (first, second) = sums[:, :1], np.split(sums[:, 1:], 2, axis=1)
    means, variances = means.reshape(first.shape), variances.reshape(first.shape)
    scatter = second - means * (2 * first - count * means)
    return -0.5 * float(np.sum(count * np.log(variances) + scatter / variances))


class Compensated:
    """Gaussians in noise (eq. 7 and 8), and their derivatives. Arrays are by Gaussian, stream and cepstrum."""

    def __init__(self, cepstra: Cepstra, means: Floats, variances: Floats, noise: Noise) -> None:
        self._cepstra, self.noise = cepstra, noise
        self._clean_means, self.clean_variances = cepstra.streams(means), cepstra.streams(variances)
        speech = self._clean_means[:, 0] + noise.channel
        excess = (noise.mean - speech) @ cepstra.inverse.T
        masking = np.maximum(excess, 0) + np.log(1 + np.exp(-np.abs(excess)))
        self._speech_share = np.exp(-masking)  # of each bin's energy

        # The Jacobian of the static means by those of the speech. That by the noise's is the identity less this.
        self.by_speech = cepstra.streams(self._speech_share @ cepstra.by_bin)
        self.speech_gain = self.by_speech**2
        self._noise_excess = 1 - 2 * np.diagonal(self.by_speech, axis1=1, axis2=2)[:, None]  # of its gain's diagonal

        self.means = self._clean_means @ self.by_speech.swapaxes(1, 2)
        self.means[:, 0] = speech + masking @ cepstra.matrix.T
        self.variances = (self.clean_variances + noise.variances) @ self.speech_gain.swapaxes(1, 2)
        self.variances += self._noise_excess * noise.variances

    def back(self, by_variances: Floats) -> tuple[Floats, Floats]:
        """Converts derivatives by the noisy variances to derivatives by the speech's and the noise's log variances."""
        through = by_variances @ self.speech_gain
        return self.clean_variances * through, self.noise.variances * (through + self._noise_excess * by_variances)

    def variance_information(self, count: Floats) -> tuple[Floats, Floats]:
        """Returns the row sums of the Fisher information of those log variances, which bound that matrix."""
        return self.back(0.5 * count[:, :, None] / self.variances)

    def gradient(self, sums: Floats) -> VtsGradient:
        """Returns the gradient of `auxiliary`, allowing for the change in the Jacobians themselves."""
        cepstra, count = self._cepstra, sums[:, :1, None]
        first, second = map(cepstra.streams, np.split(sums[:, 1:], 2, axis=1))
        deviation = first - count * self.means
        scatter = second - self.means * (first + deviation)
        by_mean, by_variance = deviation / self.variances, 0.5 * (scatter / self.variances - count) / self.variances

        by_jacobian = by_variance.swapaxes(1, 2) @ (2 * (self.clean_variances + self.noise.variances))
        by_jacobian *= self.by_speech
        by_jacobian += by_mean[:, 1:].swapaxes(1, 2) @ self._clean_means[:, 1:]
        np.einsum("gii->gi", by_jacobian)[...] -= 2 * np.sum(by_variance * self.noise.variances, axis=1)
        by_share = by_jacobian.reshape(len(sums), -1) @ cepstra.by_bin.T

        clean_means = by_mean @ self.by_speech
        clean_means[:, 0] += (by_share * self._speech_share * (1 - self._speech_share)) @ cepstra.inverse
        clean_variances, noise_variances = self.back(by_variance)
        noise_mean = by_mean[:, 0] - clean_means[:, 0]  # shifting speech and noise alike shifts the result equally
        return VtsGradient(clean_means, clean_variances, noise_mean.sum(axis=0), noise_variances.sum(axis=0))
