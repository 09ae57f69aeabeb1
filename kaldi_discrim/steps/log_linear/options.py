"""The options of train-structured."""

from dataclasses import dataclass

from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.steps.noise import VtsOptions

SCORE_SPACES = ("likelihood", "appended-all", "appended-words", "derivatives", "matched-context")


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    score_space: str = option("derivatives", "the features of an arc", choices=SCORE_SPACES)
    tying: str = option("monophone", "which phones share weights", choices=("monophone", "tree"))
    min_count: float = option(100.0, "tree: the fewest examples of a class in the alignments", at_least=1)
    regularisation: float = option(1.0, "scales the penalty on moving away from the HMMs", at_least=0)
    vat_iters: int = option(0, "with --vts: first retrain the HMMs adaptively, for this many iterations", at_least=0)


@dataclass(frozen=True, kw_only=True)
class SearchOptions(LocalOptions):
    num_iters: int = option(30, "the most iterations of L-BFGS", at_least=0)
    patience: int = option(5, "stop after this many iterations with no gain on the watched speakers", at_least=1)
    held_out: float = option(0.1, "the share of speakers to watch and not train on", at_least=0, at_most=0.5)
    dev_data: str | None = option(None, "a data directory to watch instead")
    dev_lats: str | None = option(None, "its decoded lattices")
    beam: float | None = option(None, "prune the lattices to this beam first", at_least=0)


@dataclass(frozen=True, kw_only=True)
class StructuredOptions(ModelOptions, VtsOptions, SearchOptions, ObjectiveOptions):
    criterion: str = option("mwe", "what to maximise; the default gives way to mpe if words cannot be placed")
    # At a lower scale, expected accuracy gains from weights that only add noise to the best path.
    acwt: float = option(0.07, "the acoustic scale, kappa; best about 1 over the LM weight", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.vat_iters and not self.vts:
            raise DiscrimError("--vat-iters needs --vts true")
        if self.score_space == "appended-words" and self.tying == "tree":
            raise DiscrimError("--tying tree is for phones; in appended-words each word has weights of its own")
