"""The UBM that an fMPE transform starts from: Kaldi's final.dubm, or one trained on a sample of the corpus."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats32, in_blocks, ints
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.features.fmpe import Ubm
from kaldi_discrim.formats.fmpe import read_ubm
from kaldi_discrim.io.files import load
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.runtime.threads import Pool

_SAMPLE, _FEWEST = 500, 100  # frames for each Gaussian
_NUM_ITERS = 10
_MIN_COUNT = 10  # a Gaussian with fewer frames is removed
_VARIANCE_FLOOR = 0.01  # of the variance of all the frames
_BLOCK = 8192  # frames


def ubm_file(place: str) -> Path:
    return Path(place) / "final.dubm" if Path(place).is_dir() else Path(place)


def load_ubm(place: str, corpus: Corpus) -> Ubm:
    ubm, dim = load(path := ubm_file(place), read_ubm), corpus.model.gmms.dim
    if ubm.dim != dim:
        raise DiscrimError(f"{path} is for {ubm.dim} features per frame, but {corpus.model_path} expects {dim}")
    return ubm


def sample_frames(corpus: Corpus, num_gaussians: int) -> Floats32:
    """Returns enough frames to train a UBM, from utterances taken in a fixed random order."""
    keys, sample, count = list(corpus.data.features), [], 0
    for index in np.random.default_rng(0).permutation(len(keys)):
        with suppress(BadUtterance):  # compilation reports bad utterances
            sample.append(corpus.features(keys[index]))
            count += len(sample[-1])
        if count >= _SAMPLE * num_gaussians:
            break
    return np.concatenate(sample)


def train_ubm(frames: Floats32, num_gaussians: int, pool: Pool) -> Ubm:
    """Trains a UBM by EM, with random frames as initial means. It has fewer Gaussians if frames are too few."""
    count = max(1, min(num_gaussians, len(frames) // _FEWEST))
    spread = np.maximum(frames.var(axis=0, dtype=np.float64), np.finfo(np.float32).eps)
    means = np.random.default_rng(0).choice(frames, count, replace=False).astype(np.float64)
    gmm = Gmms(ints([0, count]), np.full(count, 1 / count), means, np.tile(spread, (count, 1)))
    blocks = [frames[block] for block in in_blocks(len(frames), _BLOCK)]
    for _ in range(_NUM_ITERS):
        total = _zeros(gmm)
        for part in pool.map(partial(_statistics, gmm), blocks):
            total += part
        kept = total.count >= min(_MIN_COUNT, total.count.max())
        counts = total.count[kept]
        means = total.sum[kept] / counts[:, None]
        variances = np.maximum(total.sum_of_squares[kept] / counts[:, None] - means**2, _VARIANCE_FLOOR * spread)
        gmm = Gmms(ints([0, len(counts)]), counts / counts.sum(), means, variances)
    return Ubm(*gmm.natural())


def _zeros(gmm: Gmms) -> Statistics:
    return Statistics(np.zeros((gmm.num_gaussians, 1 + 2 * gmm.dim)), np.zeros(0))


def _statistics(gmm: Gmms, frames: Floats32) -> Statistics:
    sides, weights = (_zeros(gmm), _zeros(gmm)), np.ones(len(frames), np.float32)
    GmmScorer(gmm).evaluate(frames, Cells.dense(len(frames), 1)).accumulate((weights, 0 * weights), sides, range(1))
    return sides[0]
