"""The options of maximum-likelihood training. Their names and defaults are those of Kaldi's four scripts."""

from dataclasses import dataclass

from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.options import Options, flag, nested, option
from kaldi_discrim.passes.fmllr import FmllrOptions
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.search.aligner import AlignerOptions
from kaldi_discrim.tree.building import TreeOptions


@dataclass(frozen=True, kw_only=True)
class Schedule(Options):
    num_leaves: int | None = option(
        None, "the leaves to grow the tree to, before some are tied; by default from the amount of speech", at_least=1
    )
    totgauss: int | None = option(
        None, "the Gaussians to end with; by default from the amount of speech, or 1000 for mono", at_least=1
    )
    num_iters: int = option(35, "the number of iterations; 40 for mono", at_least=1)
    max_iter_inc: int = option(25, "the last iteration that adds Gaussians; 30 for mono", at_least=1)
    power: float = option(0.25, "a pdf's share of the Gaussians is its frames to this power; 0.2 for sat", at_least=0)
    realign_iters: str = option("10 20 30", "the iterations that begin by aligning again; 21 of them for mono")
    mllt_iters: str = option("2 4 6 12", "lda-mllt: the iterations that begin by estimating MLLT")
    fmllr_iters: str = option("2 4 6 12", "sat: the iterations that begin by estimating fMLLR")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("realign_iters", "mllt_iters", "fmllr_iters"):
            if not all(word.isascii() and word.isdecimal() for word in getattr(self, name).split()):
                raise ArgumentError(f"{flag(name)} must be numbers with spaces between, not {getattr(self, name)!r}")

    def iterations(self, listed: str) -> set[int]:
        return {number for number in map(int, listed.split()) if 0 < number < self.num_iters}


@dataclass(frozen=True, kw_only=True)
class RealignmentOptions(Options):
    search: AlignerOptions = nested(AlignerOptions())
    initial_beam: float = option(6.0, "mono: the beam of iteration 1", above=0)
    boost_silence: float = option(1.0, "multiply the likelihoods of the optional silence by this", above=0)
    write_graphs: bool = option(False, "also write each transcript's graph to fsts.N.gz, for Kaldi's later scripts")


@dataclass(frozen=True, kw_only=True)
class FeatureOptions(Options):
    cmvn_opts: str = option("", "the options of apply-cmvn, such as --norm-vars=true")
    delta_opts: str = option("", "mono, deltas: the options of add-deltas")
    splice_opts: str = option("", "lda-mllt: the options of splice-feats; by default 4 frames on each side")
    dim: int = option(40, "lda-mllt: the dimension after LDA", at_least=1)
    use_lda_mat: str | None = option(None, "lda-mllt: a matrix to start from, in place of estimating LDA")


@dataclass(frozen=True, kw_only=True)
class MlOptions(Options):
    type: str | None = option(
        None,
        "the stage to train; by default deltas if there is an <ali-dir>, and else mono",
        choices=("mono", "deltas", "lda-mllt", "sat"),
    )
    schedule: Schedule = nested(Schedule(), "size and schedule")
    features: FeatureOptions = nested(FeatureOptions(), "features")
    train_tree: bool = option(True, "if false, keep the tree of <ali-dir>")
    tree: TreeOptions = nested(TreeOptions(), "the tree")
    alignment: RealignmentOptions = nested(RealignmentOptions(), "alignment")
    adaptation: FmllrOptions = nested(FmllrOptions(), "speaker adaptation")
    running: SplitOptions = nested(SplitOptions(), "running")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.type == "mono" and 0 < (retry_beam := self.alignment.search.retry_beam) <= self.alignment.initial_beam:
            raise ArgumentError(f"--initial-beam must be below --retry-beam, which is {retry_beam:g}")
