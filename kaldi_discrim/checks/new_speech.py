"""Tells whether training data looks like a case for `adapt`: too little for the model, or unlike what it knows."""

from itertools import islice

import numpy as np

from kaldi_discrim.arrays import end_to_end, ints
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.job_files import JobFiles
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.update.mllr import RegressionTree, mllr
from kaldi_discrim.update.moments import Moments

# Frames per Gaussian. Discriminative training gains nothing below the first (Povey 2004, section 8.5), and above the
# second there is enough to train the model anew.
FEWEST_FRAMES, _AMPLE_FRAMES = 30, 1000

_SAMPLE, _TAU = 40, 1000
_MISFIT = 2.0  # nats per frame. A model gains under 1 on the speech that it was trained on, and 3 or more in new noise


def advice_to_adapt(frames: int, alignments: JobFiles, features: FeatureSource, model: Model) -> str | None:
    """`frames` is the number that there are to train on."""
    per_gaussian, data = frames / model.gmms.num_gaussians, features.data.directory
    if per_gaussian < FEWEST_FRAMES:
        reason = f"{data} has little speech for a model of this size"
    elif per_gaussian < _AMPLE_FRAMES and (gain := gain_from_mllr(alignments, features, model)) > _MISFIT:
        reason = f"the model does not fit {data}: one transform would raise its log-likelihood by {gain:.1f} per frame"
    else:
        return None
    return f"{reason}. For a new voice, room or microphone, kaldi-discrim adapt is likely to do better than train"


def gain_from_mllr(alignments: JobFiles, features: FeatureSource, model: Model) -> float:
    """Returns what a global transform adds to the log-likelihood per frame, on a sample of the utterances."""
    keys, gmms, sample = list(features.data.features), model.gmms, []
    for key in islice(keys, 0, None, -(-len(keys) // _SAMPLE)) if gmms.is_diagonal else ():
        try:
            found, matrix = alignments.as_alignments.get(key), features(key)
        except BadUtterance:  # training reports it
            continue
        if found and len(found[0]) == len(matrix) and 0 < found[0].min() <= found[0].max() <= model.transitions.num_ids:
            sample.append((matrix, found[0]))
    if not sample:
        return 0
    frames, pdfs = np.vstack([each for each, _ in sample]), model.transitions.pdf[end_to_end(ids for _, ids in sample)]
    (cells, _), ones = Cells.of(pdfs, ints(np.arange(len(pdfs)))), np.ones(len(pdfs), np.float32)
    scored, statistics = GmmScorer(gmms).evaluate(frames, cells), Statistics.zeros(model)
    scored.accumulate((ones, 0 * ones), (statistics, statistics), range(len(cells.pdfs)))
    adapted = mllr(gmms, Moments.about(gmms, statistics), RegressionTree.of(gmms), _TAU, np.inf)
    return float(np.mean(GmmScorer(adapted).log_likelihoods(frames, cells) - scored.log_likelihoods))
