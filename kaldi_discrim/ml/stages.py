"""The four stages of Kaldi's GMM recipe, as what each gives to the one loop."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.ml import hooks, start
from kaldi_discrim.ml.loop import Hook
from kaldi_discrim.ml.options import MlOptions
from kaldi_discrim.ml.workspace import Workspace
from kaldi_discrim.options import flag
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.fmllr import FmllrOptions
from kaldi_discrim.tree.building import TreeOptions


@dataclass(frozen=True)
class MlStage:
    title: str
    features: Callable[[Workspace, DataDirectory, ModelDirectory], AlignedFrames] | None  # None for a flat start
    own_options: Collection[str]  # those that some other stage lacks
    defaults: Mapping[str, Any] = field(default_factory=dict)

    def hooks(self, options: MlOptions) -> list[Hook]:
        listed = {"realign_iters": hooks.realign, "mllt_iters": hooks.mllt, "fmllr_iters": hooks.adapt}
        iterations = {name: options.schedule.iterations(getattr(options.schedule, name)) for name in listed}
        return [Hook(iterations[name], apply) for name, apply in listed.items() if self.takes(name)]

    def takes(self, name: str) -> bool:
        return name in self.own_options or not any(name in stage.own_options for stage in STAGES.values())

    def check(self, given: Collection[str], has_alignments: bool) -> None:
        if stray := [name for name in given if not self.takes(name)]:
            takers = " or ".join(name for name, stage in STAGES.items() if stage.takes(stray[0]))
            raise ArgumentError(f"{flag(stray[0])} is only for --type {takers}")
        if has_alignments != bool(self.features):
            raise ArgumentError(f"training {self.title} takes {'an' if self.features else 'no'} <ali-dir>")


_TREE = "num_leaves", "train_tree", *TreeOptions().by_keyword()
_MONO_REALIGNMENTS = "1 2 3 4 5 6 7 8 9 10 12 14 16 18 20 23 26 29 32 35 38"

STAGES = {
    "mono": MlStage(
        "monophones",
        None,
        ("initial_beam", "cmvn_opts", "delta_opts"),
        {"num_iters": 40, "max_iter_inc": 30, "totgauss": 1000, "realign_iters": _MONO_REALIGNMENTS},
    ),
    "deltas": MlStage("triphones", start.with_deltas, (*_TREE, "cmvn_opts", "delta_opts")),
    "lda-mllt": MlStage(
        "LDA+MLLT", start.with_lda, (*_TREE, "cmvn_opts", "splice_opts", "dim", "use_lda_mat", "mllt_iters")
    ),
    "sat": MlStage("SAT", start.with_transforms, (*_TREE, "fmllr_iters", *FmllrOptions().by_keyword()), {"power": 0.2}),
}
