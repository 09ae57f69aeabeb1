"""Gives each class of Gaussians a transform, and its own number of useful dimensions."""

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints, row_of
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.complexity.classes import top_down
from kaldi_discrim.complexity.evidence import Bic, Laplace, Measure, growth_statistics
from kaldi_discrim.complexity.hlda import Scatter, by_usefulness, choose_useful, improve
from kaldi_discrim.model.covariances import ProjectedGmms
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.stats.accumulate import PassStatistics
from kaldi_discrim.training.hlda_options import HldaOptions
from kaldi_discrim.training.reestimation import MlReestimation


def transform_by_class(
    reestimation: MlReestimation, gmms: Gmms, stats: PassStatistics, options: HldaOptions
) -> ProjectedGmms:
    """Estimates each class's transform. `stats` follow the global transform, and `gmms` use its first dimensions."""
    evidence = scatter = Scatter.of(stats.statistics["ml"][0])
    measure: Measure = Bic(options.rho, stats.size)
    if options.choose_dims == "mpe-gfunc":
        evidence, measure = Scatter.of(growth_statistics(*stats.statistics["mpe"], options.c)), Laplace()
    classes, dim = _classes(reestimation.corpus, gmms, scatter, options.num_transforms), scatter.means.shape[1]
    means, variances = np.empty_like(scatter.means), np.empty_like(scatter.means)

    def fit(members: np.ndarray) -> tuple[Floats, int, bool]:
        own, transform, useful = scatter[members], np.eye(dim), gmms.dim
        if own.is_enough and options.choose_dims != "fixed":
            transform = by_usefulness(own, improve(own, transform, dim, options.num_iters))
            useful = choose_useful(evidence[members], transform, measure, min(options.min_dim, dim))
        if own.is_enough:
            transform = improve(own, transform, useful, options.num_iters)
        means[members], variances[members] = own.parameters(transform, useful)
        return transform, useful, own.is_enough

    fitted = reestimation.pool.map(fit, (classes == number for number in range(classes.max() + 1)))
    transforms, useful_dims, had_enough = zip(*fitted, strict=True)
    count, average = len(transforms), ints(useful_dims)[classes].mean()
    if scarce := had_enough.count(False):
        reestimation.console.warn(
            f"{scarce} of {count} classes have too few frames for a transform, and keep the global one"
        )
    reestimation.console.say(f"{count} transforms; a Gaussian has {average:.2f} useful dimensions of {dim}")
    return ProjectedGmms(gmms.offsets, gmms.weights, means, variances, classes, np.array(transforms), ints(useful_dims))


def _classes(corpus: Corpus, gmms: Gmms, scatter: Scatter, count: int) -> Ints:
    """Returns each Gaussian's class: one class for silence, and the others by clustering the means."""
    transitions = corpus.model.transitions
    is_speech = np.isin(row_of(gmms.offsets), transitions.pdf[~corpus.lang.phones.is_silence[transitions.phone]])
    classes = np.zeros(gmms.num_gaussians, np.int32)
    classes[is_speech] = 1 + top_down(gmms.means[is_speech], scatter.count[is_speech, 0], count - 1)
    return classes - classes.min()
