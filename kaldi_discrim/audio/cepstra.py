"""Turns the energies of mel bins into filterbank, MFCC or PLP features."""

from collections.abc import Callable

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32
from kaldi_discrim.audio.options import CepstrumOptions, FbankOptions, MelOptions, MfccOptions, PlpOptions

_LEAST_ENERGY = float(np.finfo(np.float32).eps)
_LEAST_UNPREDICTED = 1e-5  # the share of the error that a step of linear prediction leaves

Coefficients = Callable[[Floats32], Floats32]  # from (frames, bins) to (frames, features)


def coefficients(options: MelOptions, centres: Floats) -> Coefficients:
    """Returns the function for the options' type of features. `centres` are the bins' frequencies."""
    if isinstance(options, MfccOptions):
        return _mfcc(options)
    if isinstance(options, PlpOptions):
        return _plp(options, centres)
    return _log if isinstance(options, FbankOptions) and options.use_log_fbank else lambda bins: bins


def with_energy(features: Floats32, energies: Floats32, options: MelOptions) -> Floats32:
    """Puts each frame's log energy in place of C0, or before the bins. With --htk-compat, that column goes last."""
    has_c0 = isinstance(options, CepstrumOptions)
    if options.use_energy:
        features = np.column_stack([_log(energies, options.energy_floor), features[:, has_c0:]])
    return np.roll(features, -1, axis=1) if options.htk_compat and (has_c0 or options.use_energy) else features


def _log(energies: Floats32, floor: float = 0) -> Floats32:
    return np.log(np.maximum(energies, np.float32(max(floor, _LEAST_ENERGY))))


def _lifter(options: CepstrumOptions) -> Floats:
    order, constant = np.arange(options.num_ceps), options.cepstral_lifter
    return 1 + constant / 2 * np.sin(np.pi * order / constant) if constant else np.ones(len(order))


def _mfcc(options: MfccOptions) -> Coefficients:
    count = options.num_mel_bins
    dct = np.sqrt(2 / count) * np.cos(np.outer(np.arange(count) + 0.5, np.arange(options.num_ceps)) * np.pi / count)
    if not options.htk_compat:
        dct[:, 0] /= np.sqrt(2)  # which makes it orthonormal
    basis = dct * _lifter(options)
    return lambda bins: (_log(bins) @ basis).astype(np.float32)


def _plp(options: PlpOptions, centres: Floats) -> Coefficients:
    """Hermansky, JASA 1990: the cepstrum of an all-pole model of the loudness in each bin."""
    square, count = centres**2, options.num_mel_bins + 1
    equal_loudness = (square / (square + 400**2)) ** 2 * (square + 1200**2) / (square + 3100**2)
    # The inverse DFT of an even spectrum, whose values at 0 and at the Nyquist frequency are their neighbours'.
    cosines = np.cos(np.outer(np.arange(options.lpc_order + 1), np.arange(count + 1)) * np.pi / count) / count
    inverse_dft = cosines[:, 1:-1].copy()
    inverse_dft[:, [0, -1]] += cosines[:, [0, -1]] / 2
    scales = options.cepstral_scale * _lifter(options)

    def plp(bins: Floats32) -> Floats32:
        loudness = (np.maximum(bins, _LEAST_ENERGY) * equal_loudness) ** options.compress_factor
        polynomial, error = _levinson(inverse_dft @ loudness.T)
        cepstra = np.empty((options.num_ceps, len(bins)))
        cepstra[0] = np.maximum(np.log(error), 0)
        for n in range(1, options.num_ceps):
            cepstra[n] = -polynomial[n] - np.arange(1, n) / n @ (cepstra[1:n] * polynomial[n - 1 : 0 : -1])
        return np.ascontiguousarray(cepstra.T * scales, np.float32)

    return plp


def _levinson(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """From (order + 1, frames), returns the coefficients of each frame's error filter, and the error's energy."""
    polynomial, error = np.zeros_like(autocorrelation), autocorrelation[0].copy()
    polynomial[0] = 1
    for n in range(1, len(polynomial)):
        reflection = -(polynomial[:n] * autocorrelation[n:0:-1]).sum(axis=0) / error
        polynomial[: n + 1] += reflection * polynomial[n::-1]
        error *= np.maximum(1 - reflection**2, _LEAST_UNPREDICTED)
    return polynomial, error
