"""The options of hlda."""

from dataclasses import dataclass

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import nested, option
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.training.reestimation import ModelSelectionOptions


@dataclass(frozen=True, kw_only=True)
class HldaOptions(ModelSelectionOptions):
    source: str | None = option(
        None,
        "the features to project; by default splice if <ali-dir> has a final.mat, and otherwise deltas",
        choices=("deltas", "splice"),
    )
    delta_order: int | None = option(
        None, "with --source deltas: the highest order of deltas; by default 3", at_least=0, at_most=5
    )
    context: int | None = option(
        None, "with --source splice: frames on each side; by default as for final.mat, or 3", at_least=0, at_most=10
    )
    dim: int | None = option(None, "the number of dimensions to keep; by default as many as the model has", at_least=1)
    num_transforms: int = option(
        1,
        "the number of classes of Gaussians, each with its own transform; Kaldi cannot read a model with more than one",
        at_least=1,
    )
    choose_dims: str = option(
        "fixed",
        "with several transforms: how to choose the number of dimensions that each keeps",
        choices=("fixed", "bic", "mpe-gfunc"),
    )
    min_dim: int = option(28, "bic, mpe-gfunc: the fewest dimensions that a transform may keep", at_least=1)
    max_dim: int | None = option(
        None,
        "with several transforms: the dimension of the features that they take; by default 52, or --dim if that is "
        "more",
        at_least=1,
    )
    num_iters: int = option(20, "iterations of L-BFGS for each transform", at_least=0)
    ml_iters: int = option(2, "iterations of ML re-estimation after the global transform", at_least=0)
    running: LocalOptions = nested(LocalOptions(), "running")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.choose_dims != "fixed" and self.num_transforms == 1:
            raise DiscrimError(f"--choose-dims {self.choose_dims} needs --num-transforms above 1")
        if len(self.sources) > 1:
            raise DiscrimError("--delta-order goes with --source deltas, and --context with --source splice")

    @property
    def sources(self) -> set[str]:
        """The values of --source that were given, or implied by --delta-order or --context."""
        implied = {"deltas": self.delta_order, "splice": self.context}
        return {name for name, value in implied.items() if value is not None or name == self.source}
