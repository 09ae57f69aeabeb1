"""Evaluates and accumulates Gaussian mixtures with the vector kernels."""

import os

import numpy as np

from kaldi_discrim._kernels import gmm as kernel
from kaldi_discrim.arrays import Floats32, offsets_of, ranges
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.statistics import Statistics

KERNEL_LANES = {"avx512": 16, "avx2": 8, "portable": 4}

# A cell with less weight than this is not accumulated, so a count is short by at most this much per cell of its pdf.
MIN_WEIGHT = 1e-6

_LOG_ZERO = -1e30
_CACHE_LINE = 64


def available_kernels() -> list[str]:
    """Those that this CPU can run, fastest first."""
    return [name for name, lanes in KERNEL_LANES.items() if kernel.supports(lanes)]


def default_kernel() -> str:
    available = available_kernels()
    name = os.environ.get("KALDI_DISCRIM_KERNEL") or available[0]
    if name not in available:
        raise DiscrimError(f"KALDI_DISCRIM_KERNEL is {name}, but this CPU can run only {', '.join(available)}")
    return name


class GmmScorer:
    """Holds the mixtures in the layout of cython/gmm_simd.h: blocks of Gaussians, one per vector lane."""

    def __init__(self, gmms: Gmms, kernel_name: str | None = None) -> None:
        lanes = KERNEL_LANES[kernel_name or default_kernel()]
        sizes = np.diff(gmms.offsets)
        self._gaussian_offsets = gmms.offsets
        self._block_offsets = offsets_of(-(-sizes // lanes))
        self._blocks = _aligned_zeros((int(self._block_offsets[-1]), 1 + 2 * gmms.dim, lanes))
        self._blocks[:, 0] = _LOG_ZERO

        block, lane = np.divmod(ranges(self._block_offsets[:-1] * np.int32(lanes), sizes), lanes)
        scale = np.sqrt(0.5 / gmms.variances)
        self._blocks[block, 0, lane] = np.maximum(gmms.log_peaks(), _LOG_ZERO)
        self._blocks[block, 1::2, lane] = scale
        self._blocks[block, 2::2, lane] = -scale * gmms.means

    def log_likelihoods(self, features: Floats32, cells: Cells) -> Floats32:
        peak, total = kernel.score(self._blocks, self._block_offsets, features, cells.offsets, cells.frame)
        peak += np.log(total, out=total)
        return peak

    def accumulate(
        self,
        features: Floats32,
        cells: Cells,
        log_likelihoods: Floats32,
        weights: Floats32,
        into: Statistics,
        pdfs: range,
    ) -> None:
        """Adds the weighted cells of `pdfs` to `into`. Threads may share `into` if their pdfs differ."""
        kernel.accumulate(
            self._blocks,
            self._block_offsets,
            features,
            cells.offsets,
            cells.frame,
            log_likelihoods,
            weights,
            MIN_WEIGHT,
            self._gaussian_offsets,
            into.gaussians,
            pdfs.start,
            pdfs.stop,
        )


def _aligned_zeros(shape: tuple[int, int, int]) -> Floats32:
    size = 4 * int(np.prod(shape))
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(np.float32).reshape(shape)
