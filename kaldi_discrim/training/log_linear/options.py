"""The options of train-structured."""

from dataclasses import dataclass, fields

from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.training.settings import TrainOptions

SCORE_SPACES = ("likelihood", "appended-all", "appended-words", "derivatives", "matched-context")


@dataclass(frozen=True, kw_only=True)
class LogLinearOptions(Options):
    score_space: str = option("derivatives", "which features the HMMs give each lattice arc", choices=SCORE_SPACES)
    tying: str = option(
        "monophone",
        "whether weights are shared by all contexts of a phone, or by contexts that the tree groups",
        choices=("monophone", "tree"),
    )
    min_count: float = option(
        100.0, "with --tying tree: the fewest examples that a group of contexts must have in the alignments", at_least=1
    )
    regularisation: float = option(
        1.0, "the strength of the penalty that keeps the model close to the HMMs", at_least=0
    )
    vat_iters: int = option(0, "with --vts: iterations of VTS adaptive training of the HMMs, run first", at_least=0)


@dataclass(frozen=True, kw_only=True)
class SearchOptions(LocalOptions):
    num_iters: int = option(30, "the most iterations of L-BFGS", at_least=0)
    patience: int = option(
        5, "stop after this many iterations in which the validation WER reaches no new low", at_least=1
    )
    held_out: float = option(
        0.1, "the share of the training speakers to hold out for validation", at_least=0, at_most=0.5
    )
    dev_data: str | None = option(
        None, "a data directory to validate on, in place of held-out speakers; needs --dev-lats"
    )
    dev_lats: str | None = option(None, "a decode directory for --dev-data")
    beam: float | None = option(None, "prune the lattices to this beam before training", at_least=0)


@dataclass(frozen=True, kw_only=True)
class StructuredOptions(LogLinearOptions, SearchOptions, ObjectiveOptions):
    noise: VtsOptions = nested(VtsOptions(), "noise")
    criterion: str = option(
        "mwe", "the objective to maximise; if it is not given and word times cannot be found, mpe is used"
    )
    # At a lower scale, expected accuracy gains from weights that only add noise to the best path.
    acwt: float = option(0.07, "the scale on acoustic log-likelihoods; about 1 / LM weight is best", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.score_space == "appended-words" and self.tying == "tree":
            raise DiscrimError("--tying tree is for phones; in appended-words each word has weights of its own")

    @property
    def for_lattices(self) -> TrainOptions:
        """The options with which to compile and validate, as `train` would."""
        names = [spec.name for group in (SearchOptions, ObjectiveOptions) for spec in fields(group)]
        return TrainOptions(**{name: getattr(self, name) for name in names})
