"""Estimates a global HLDA transform as final.mat and, optionally, one for each class of Gaussians."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache.corpus import Corpus, Inputs
from kaldi_discrim.complexity.hlda import Scatter, by_usefulness, complete, imitating, improve
from kaldi_discrim.complexity.mixtures import estimate
from kaldi_discrim.dirs.model import LDA_FILES, new_lda
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Deltas, Lda
from kaldi_discrim.features.transforms import Projection
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.symmetric import cholesky
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.training.hlda_options import HldaOptions
from kaldi_discrim.training.multiple_hlda import transform_by_class
from kaldi_discrim.training.reestimation import MlReestimation, frames_by_pdf, ml_reestimation, open_corpus

_DELTA_ORDER, _CONTEXT, _MAX_DIM = 3, 3, 52


def hlda(inputs: Inputs, directory: Path, options: HldaOptions, console: Console) -> None:
    if options.choose_dims == "mpe-gfunc" and inputs.denlats is None:
        raise DiscrimError("--choose-dims mpe-gfunc needs <denlat-dir>")
    inputs = inputs if options.choose_dims == "mpe-gfunc" else replace(inputs, denlats=None)
    corpus, shared = open_corpus(inputs, options.running, acwt=options.acwt, cache=False)
    if corpus.features.fmpe_file:
        raise DiscrimError(f"{corpus.features.fmpe_file} would not fit new features: estimate HLDA before fMPE")
    if corpus.adapted:
        raise DiscrimError(f"{inputs.ali}/trans.* would not fit new features: estimate HLDA before speaker adaptation")
    with ml_reestimation("hlda", corpus, shared, options, directory, console, *LDA_FILES) as reestimation:
        _Estimation(reestimation, options).run()


class _Estimation:
    """Estimates HLDA from statistics of the new features, with Gaussian posteriors from the old features."""

    def __init__(self, reestimation: MlReestimation, options: HldaOptions) -> None:
        self._reestimation, self._options = reestimation, options
        self._old, self._source = _projections(reestimation.corpus, options)
        self._useful = options.dim or min(self._old.dim, self._source.dim)
        if self._useful > self._source.dim:
            raise DiscrimError(f"--dim is {self._useful}, but there are only {self._source.dim} features to project")
        if self._useful > (options.max_dim or self._useful):
            raise DiscrimError(f"--max-dim is {options.max_dim}, but {self._useful} dimensions are useful: lower --dim")

    def run(self) -> None:
        reestimation, options, useful = self._reestimation, self._options, self._useful
        gmms, transform, frames = self._global(reestimation.corpus.model.gmms)
        projection = _times(transform[:useful], self._source)
        for _ in range(options.ml_iters):
            stats = reestimation.gather(gmms, lda=self._stage(projection))
            reestimation.console.say(f"Log-likelihood was {reestimation.log_likelihood(stats):.4f} per frame")
            gmms = estimate(gmms, stats.statistics["ml"][0].gaussians)
        if options.num_transforms > 1:
            wider = _times(transform[: options.max_dim or max(_MAX_DIM, useful)], self._source)
            others = ["mpe"] if options.choose_dims == "mpe-gfunc" else []
            stats = reestimation.gather(gmms, *others, full_dim=wider.dim, lda=self._stage(wider))
            gmms, projection = transform_by_class(reestimation, gmms, stats, options), wider
        reestimation.finish(gmms, frames, self._stage(projection))

    def _global(self, gmms: Gmms) -> tuple[Gmms, Floats, Floats]:
        """Estimates the global transform. Returns the projected GMMs, the transform and each pdf's frame count."""
        reestimation, source, useful = self._reestimation, self._source, self._useful
        stats = reestimation.gather(gmms, full_dim=source.dim, lda=self._stage(self._old.beside(source)))
        scatter = Scatter.of(stats.statistics["ml"][0])
        if cholesky(scatter.within - 1e-6 * np.diag(np.diag(scatter.total))) is None:
            raise DiscrimError(
                f"the features of {reestimation.corpus.inputs.data} are too few, or some are constant or repeated"
            )
        transform = start = imitating(scatter, gmms.means, useful)
        if scatter.is_enough:
            transform = improve(scatter, start, useful, self._options.num_iters)
        else:
            reestimation.console.warn(
                f"{stats.size:,.0f} frames are too few for HLDA, so the transform stays as it began"
            )
        before, after = (scatter.log_likelihood(each, useful) for each in (start, transform))
        reestimation.console.say(
            f"From {source.dim} to {useful} dimensions: the auxiliary function rose by {after - before:.4f} per frame"
        )
        transform = complete(scatter, by_usefulness(scatter, transform[:useful]))
        means, variances = (values[:, :useful] for values in scatter.parameters(transform, useful))
        return replace(gmms, means=means, variances=variances), transform, frames_by_pdf(gmms, stats)

    def _stage(self, projection: Projection) -> Lda:
        matrix = projection.matrix
        if projection.offset.any():
            matrix = np.column_stack((matrix, projection.offset))
        return new_lda(self._reestimation.corpus.inputs.ali, matrix, projection.left, projection.right)


def _times(matrix: Floats, source: Projection) -> Projection:
    return Projection(matrix, np.zeros(len(matrix))).after(source)


def _projections(corpus: Corpus, options: HldaOptions) -> tuple[Projection, Projection]:
    """Returns two projections of the normalised features: to the model's features, and to HLDA's input."""
    stage, raw_dim = corpus.model_dir.context_stage(), corpus.data.raw_dim()
    stage.output_dim(raw_dim, corpus.features.context)  # raises if the data does not fit the model
    old, deltas = stage.map(raw_dim), stage if isinstance(stage, Deltas) else None
    if "deltas" in options.sources or (deltas and not options.sources):
        order = _DELTA_ORDER if options.delta_order is None else options.delta_order
        return old, Projection.deltas(raw_dim, order, (deltas or Deltas).delta_window)
    left, right = (_CONTEXT, _CONTEXT) if deltas else (old.left, old.right)
    if options.context is not None:
        left = right = options.context
    size = raw_dim * (left + 1 + right)
    return old, Projection(np.eye(size), np.zeros(size), left, right)
