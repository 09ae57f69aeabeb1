"""Estimates one HLDA transform as a final.mat, and then perhaps one for each class of Gaussians."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints, row_of
from kaldi_discrim.complexity.classes import top_down
from kaldi_discrim.complexity.evidence import Bic, Laplace, Measure, growth_statistics
from kaldi_discrim.complexity.hlda import Scatter, by_usefulness, choose_useful, complete, improve
from kaldi_discrim.complexity.mixtures import estimate
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.transforms import Projection
from kaldi_discrim.model.covariances import ProjectedGmms
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.symmetric import cholesky
from kaldi_discrim.options import option
from kaldi_discrim.training.accumulate import Totals
from kaldi_discrim.training.console import Console
from kaldi_discrim.training.corpus import Corpus, Inputs
from kaldi_discrim.training.feature_settings import FeatureSettings
from kaldi_discrim.training.remodel.workshop import EvidenceOptions, Workshop, frames_by_pdf, open_corpus, workshop

_TAU = 5  # points of the pooled covariance that each Gaussian is given
_FRAMES_PER_DIMENSION = 50  # the least for a transform


@dataclass(frozen=True, kw_only=True)
class HldaOptions(EvidenceOptions):
    source: str | None = option(
        None, "what to project; by default splice if there is a final.mat", choices=("deltas", "splice")
    )
    delta_order: int = option(3, "deltas: their order", at_least=0, at_most=5)
    context: int | None = option(
        None, "splice: frames on each side; by default as for final.mat, or 3", at_least=0, at_most=10
    )
    dim: int | None = option(None, "useful dimensions; by default as many as the model has", at_least=1)
    num_transforms: int = option(1, "more than one gives a model in our own format", at_least=1)
    choose_dims: str = option(
        "fixed", "how each class's useful dimensions are set", choices=("fixed", "bic", "mpe-gfunc")
    )
    min_dim: int = option(28, "bic, mpe-gfunc: the fewest useful dimensions", at_least=1)
    max_dim: int = option(52, "the dimension that the classes' transforms work in", at_least=1)
    num_iters: int = option(20, "iterations of L-BFGS for each transform", at_least=0)
    ml_iters: int = option(2, "iterations of ML re-estimation after the global transform", at_least=0)
    num_threads: int | None = option(None, "by default one per core, up to 8", at_least=1)
    max_skipped: float = option(0.1, "fail if a larger share of the utterances is unusable", at_least=0, at_most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.choose_dims != "fixed" and self.num_transforms == 1:
            raise DiscrimError(f"--choose-dims {self.choose_dims} needs --num-transforms above 1")


def hlda(inputs: Inputs, directory: Path, options: HldaOptions, console: Console) -> None:
    if options.choose_dims == "mpe-gfunc" and inputs.denlats is None:
        raise DiscrimError("--choose-dims mpe-gfunc needs <denlat-dir>")
    inputs = inputs if options.choose_dims == "mpe-gfunc" else replace(inputs, denlats=None)
    corpus, shared = open_corpus(inputs, options)
    if corpus.adapted:
        raise DiscrimError(f"{inputs.ali}/trans.* would not fit new features: estimate HLDA before speaker adaptation")
    with workshop("hlda", corpus, replace(shared, cache=False), options, directory, console) as opened:
        _Estimation(opened, options).run()


class _Estimation:
    """Statistics of the new features are gathered with Gaussian posteriors from the old."""

    def __init__(self, opened: Workshop, options: HldaOptions) -> None:
        self._workshop, self._options = opened, options
        self._old, self._source = _projections(opened.corpus, options)
        self._useful = options.dim or min(self._old.dim, self._source.dim)
        if self._useful > self._source.dim:
            raise DiscrimError(f"--dim is {self._useful}, but there are only {self._source.dim} features to project")

    def run(self) -> None:
        opened, options, useful = self._workshop, self._options, self._useful
        gmms, transform, frames = self._global(opened.corpus.model.gmms)
        projection = _times(transform[:useful], self._source)
        for _ in range(options.ml_iters):
            totals = opened.gather(gmms, settings=self._settings(projection))
            opened.console.say(f"Log-likelihood was {opened.log_likelihood(totals):.4f} per frame")
            gmms = estimate(gmms, totals.statistics["ml"][0].gaussians)
        if options.num_transforms > 1:
            wider = _times(transform[: max(options.max_dim, useful)], self._source)
            others = ["mpe"] * (options.choose_dims == "mpe-gfunc")
            totals = opened.gather(gmms, *others, full_dim=wider.dim, settings=self._settings(wider))
            gmms, projection = self._by_class(gmms, totals), wider
        opened.finish(gmms, frames, self._settings(projection))

    def _global(self, gmms: Gmms) -> tuple[Gmms, Floats, Floats]:
        """The mixtures in the useful dimensions, the transform, and the frames by pdf."""
        opened, source, useful = self._workshop, self._source, self._useful
        totals = opened.gather(gmms, full_dim=source.dim, settings=self._settings(self._old.beside(source)))
        scatter = Scatter.of(totals.statistics["ml"][0], _TAU)
        if cholesky(scatter.within - 1e-6 * np.diag(np.diag(scatter.total))) is None:
            raise DiscrimError(
                f"the features of {opened.corpus.inputs.data} are too few, or some are constant or repeated"
            )

        # Start from the rows that come nearest to the old features, which the Gaussians were placed to suit.
        root = np.sqrt(totals.statistics["ml"][0].count[:, None])
        old_means = gmms.means - np.average(gmms.means, 0, root[:, 0] ** 2)
        rows: np.ndarray = np.linalg.lstsq(root * (scatter.means - scatter.mean), root * old_means, rcond=None)[0].T
        rows = by_usefulness(scatter, rows)[:useful]
        start = complete(
            scatter, rows if np.linalg.matrix_rank(rows, 1e-4 * np.abs(rows).max()) == len(rows) else rows[:0]
        )
        if self._has_enough(scatter):
            transform = self._improved(scatter, start, useful)
        else:
            transform = start
            opened.console.warn(f"{totals.size:,.0f} frames are too few for HLDA, so the transform stays as it began")
        before, after = (scatter.log_likelihood(each, useful) for each in (start, transform))
        opened.console.say(
            f"From {source.dim} to {useful} dimensions: the auxiliary function rose by {after - before:.4f} per frame"
        )
        transform = complete(scatter, by_usefulness(scatter, transform[:useful]))
        means, variances = (values[:, :useful] for values in scatter.parameters(transform, useful))
        return replace(gmms, means=means, variances=variances), transform, frames_by_pdf(gmms, totals)

    def _by_class(self, gmms: Gmms, totals: Totals) -> ProjectedGmms:
        options, console = self._options, self._workshop.console
        scatter = Scatter.of(totals.statistics["ml"][0], _TAU)
        classes, identity = self._classes(gmms, scatter), np.eye(scatter.means.shape[1])
        evidence = scatter
        measure: Measure = Bic(options.rho, totals.size)
        if options.choose_dims == "mpe-gfunc":
            evidence, measure = Scatter.of(growth_statistics(*totals.statistics["mpe"], options.c), _TAU), Laplace()

        def fit(number: int) -> tuple[Floats, int] | None:
            own, transform, useful = scatter[classes == number], identity, self._useful
            if not self._has_enough(own):
                return None
            if options.choose_dims != "fixed":
                transform = by_usefulness(own, self._improved(own, transform, len(identity)))
                useful = choose_useful(
                    evidence[classes == number], transform, measure, min(options.min_dim, len(identity))
                )
            return self._improved(own, transform, useful), useful

        fitted = list(self._workshop.pool.map(fit, range(classes.max() + 1)))
        transforms, useful_dims = zip(*(each or (identity, self._useful) for each in fitted), strict=True)
        means, variances = np.empty_like(scatter.means), np.empty_like(scatter.means)
        for number, pair in enumerate(zip(transforms, useful_dims, strict=True)):
            means[classes == number], variances[classes == number] = scatter[classes == number].parameters(*pair)
        if scarce := sum(each is None for each in fitted):
            console.warn(
                f"{scarce} of {len(fitted)} classes have too few frames for a transform, and keep the global one"
            )
        average = np.mean(ints(useful_dims)[classes])
        console.say(f"{len(fitted)} transforms; a Gaussian has {average:.2f} useful dimensions of {len(identity)}")
        return ProjectedGmms(
            gmms.offsets, gmms.weights, means, variances, classes, np.array(transforms), ints(useful_dims)
        )

    def _classes(self, gmms: Gmms, scatter: Scatter) -> Ints:
        """One for silence, and the rest by the distances between means."""
        corpus = self._workshop.corpus
        transitions = corpus.model.transitions
        is_speech = np.isin(row_of(gmms.offsets), transitions.pdf[~corpus.lang.phones.is_silence[transitions.phone]])
        classes = np.zeros(gmms.num_gaussians, np.int32)
        classes[is_speech] = 1 + top_down(
            gmms.means[is_speech], scatter.count[is_speech, 0], self._options.num_transforms - 1
        )
        return classes - classes.min()

    @staticmethod
    def _has_enough(scatter: Scatter) -> bool:
        return scatter.frames - _TAU * len(scatter.count) >= _FRAMES_PER_DIMENSION * scatter.means.shape[1]

    def _improved(self, scatter: Scatter, transform: Floats, useful: int) -> Floats:
        return improve(scatter, transform, useful, self._options.num_iters)

    def _settings(self, projection: Projection) -> FeatureSettings:
        matrix = (
            np.column_stack((projection.matrix, projection.offset)) if projection.offset.any() else projection.matrix
        )
        settings = self._workshop.corpus.features.settings
        return replace(settings, lda=matrix, left_context=projection.left, right_context=projection.right)


def _times(matrix: Floats, source: Projection) -> Projection:
    return Projection(matrix, np.zeros(len(matrix))).after(source)


def _projections(corpus: Corpus, options: HldaOptions) -> tuple[Projection, Projection]:
    """From normalised features to the model's, and to those that HLDA projects."""
    settings, raw_dim = corpus.features.settings, corpus.features.raw_dim()
    old = settings.projection(raw_dim, corpus.model.gmms.dim, corpus.inputs.data, corpus.model_path)
    if (options.source or ("deltas" if settings.lda is None else "splice")) == "deltas":
        return old, Projection.deltas(raw_dim, options.delta_order, settings.delta_window)
    left, right = (3, 3) if settings.lda is None else (old.left, old.right)
    if options.context is not None:
        left = right = options.context
    size = raw_dim * (left + 1 + right)
    return old, Projection(np.eye(size), np.zeros(size), left, right)
