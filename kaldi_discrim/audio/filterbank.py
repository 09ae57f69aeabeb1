"""Cuts samples into frames, and measures each frame's energy in triangular bins on the mel scale."""

import numpy as np

from kaldi_discrim._kernels.cpu import lanes
from kaldi_discrim._kernels.mel_energies import mel_energies
from kaldi_discrim.arrays import Floats, Floats32
from kaldi_discrim.audio.options import FbankOptions, MelOptions
from kaldi_discrim.errors import DiscrimError


class Filterbank:
    """The window and the bins that some options describe. Threads may share it."""

    def __init__(self, options: MelOptions) -> None:
        self._options = options
        self._length, self._shift = options.samples_in(options.frame_length), options.samples_in(options.frame_shift)
        size = 1 << (self._length - 1).bit_length() if options.round_to_power_of_two else self._length
        self._window = _window(options, self._length).astype(np.float32)
        self._roots = _roots_of_unity(size)

        low, high = _mel([options.low_freq, options.top_frequency])
        corners = _warped(_hertz(np.linspace(low, high, options.num_mel_bins + 2)), options)
        self.centres = corners[1:-1]  # in Hz
        mels, points = _mel(corners), _mel(np.arange(size // 2) * options.sample_frequency / size)
        triangles = [np.interp(points, mels[first : first + 3], [0, 1, 0]) for first in range(options.num_mel_bins)]
        self._weights = np.array(triangles, np.float32)
        if not self._weights.any(axis=1).all():
            raise DiscrimError(
                f"--num-mel-bins={options.num_mel_bins} leaves a bin with none of the FFT's {size // 2} frequencies. "
                "Ask for fewer bins, or for a longer --frame-length"
            )
        self._spans = np.array([np.flatnonzero(row)[[0, -1]] + [0, 1] for row in self._weights], np.int32)

    def num_frames(self, num_samples: int) -> int:
        if self._options.snip_edges:
            return max(0, 1 + (num_samples - self._length) // self._shift)
        return (num_samples + self._shift // 2) // self._shift

    def __call__(self, samples: Floats32, seed: int) -> tuple[Floats32, Floats32]:
        """Returns the energies of the bins, (frames, bins), and of the frames. `seed` has 32 bits, for the dither."""
        options = self._options
        return mel_energies(
            lanes(),
            samples if options.snip_edges else self._mirrored(samples),
            self._shift,
            self._window,
            self._roots,
            self._weights,
            self._spans,
            dither=options.dither,
            seed=seed,
            preemphasis=options.preemphasis_coefficient,
            remove_dc_offset=options.remove_dc_offset,
            raw_energy=options.raw_energy,
            use_power=not isinstance(options, FbankOptions) or options.use_power,
        )

    def _mirrored(self, samples: Floats32) -> Floats32:
        """Reflects the samples at both ends, so that frame t is centred at t + 1/2 shifts."""
        if not (frames := self.num_frames(len(samples))):
            return samples[:0]
        start = self._length + self._shift // 2 - self._length // 2
        return np.pad(samples, self._length, "symmetric")[start : start + (frames - 1) * self._shift + self._length]


def _window(options: MelOptions, length: int) -> Floats:
    hann = np.hanning(length)
    shapes = {
        "povey": hann**0.85,
        "hamming": np.hamming(length),
        "hanning": hann,
        "sine": np.sqrt(hann),
        "blackman": hann - (0.5 - options.blackman_coeff) * (1 - np.cos(np.linspace(0, 4 * np.pi, length))),
        "rectangular": np.ones(length),
    }
    return shapes[options.window_type]


def _roots_of_unity(size: int) -> Floats32:
    """Returns the table for `mel_energies`.

    Its last third is made by repeated multiplication in single precision, as in Kaldi. The rounding leaks a little of
    the low frequencies into the high ones, which moves an MFCC by up to 0.002.
    """
    exact = np.exp(-2j * np.pi * np.arange(size) / size)
    cos, sin, powers = np.float32(exact[1].real), np.float32(exact[1].imag), [(np.float32(1), np.float32(0))]
    for _ in range(size // 4):
        real, imaginary = powers[-1]
        powers.append((real * cos - imaginary * sin, real * sin + imaginary * cos))
    mirrored = [(-real, imaginary) for real, imaginary in powers[(size - 2) // 4 : 0 : -1]]
    return np.array([*zip(exact.real, exact.imag, strict=True), *powers, *mirrored], np.float32)


def _mel(hertz: Floats | list[float]) -> Floats:
    return 1127 * np.log1p(np.divide(hertz, 700))


def _hertz(mels: Floats) -> Floats:
    return 700 * np.expm1(mels / 1127)


def _warped(hertz: Floats, options: MelOptions) -> Floats:
    """VTLN divides the frequencies between two knees by the warp factor, and keeps the ends of the band in place."""
    if (warp := options.vtln_warp) == 1:
        return hertz
    upper = options.vtln_high + (options.sample_frequency / 2 if options.vtln_high < 0 else 0)
    knots = np.array([options.low_freq, options.vtln_low * max(warp, 1), upper * min(warp, 1), options.top_frequency])
    moved = knots / [1, warp, warp, 1]
    if (np.diff([knots, moved]) <= 0).any():
        raise DiscrimError(
            f"for a warp factor of {warp:g}, --vtln-low and --vtln-high must lie in that order between --low-freq and "
            "--high-freq"
        )
    return np.interp(hertz, knots, moved)
