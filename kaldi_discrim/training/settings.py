"""All the options of a training run, and the presets."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from kaldi_discrim.cache.corpus import LatticeOptions
from kaldi_discrim.criteria import parse_criterion
from kaldi_discrim.criteria.interface import CriterionOptions, Needs
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, flag, option
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.update.priors import PRIORS
from kaldi_discrim.update.reestimate import UpdateOptions


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    num_iters: int = option(4, "the number of iterations; with validation, training may stop sooner", at_least=0)
    held_out: float = option(
        0.0, "the share of the training speakers to hold out for validation", at_least=0, at_most=0.5
    )
    cross_validation: bool = option(
        True, "with --held-out: train a second model without those speakers, so that final.mdl can learn from them too"
    )
    dev_data: str | None = option(
        None, "a data directory to validate on, in place of held-out speakers; needs --dev-lats"
    )
    dev_lats: str | None = option(
        None, "a decode directory for --dev-data, with trans.N if the model is speaker-adapted"
    )
    patience: int = option(
        2, "stop after this many iterations in which the validation WER reaches no new low", at_least=1
    )
    step: float = option(
        1.0, "how far to move from the old model to the updated one; 1 is all the way", above=0, at_most=1
    )
    shorten_steps: bool = option(False, "halve the step whenever the objective gets worse")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.dev_data is None) != (self.dev_lats is None):
            raise DiscrimError("--dev-data and --dev-lats go together")


# Whether each word of a --schedule updates the transform.
_SCHEDULE_WORDS = {"features": True, "model": False, "fmmi": True, "mmi": False}


@dataclass(frozen=True, kw_only=True)
class FmpeOptions(Options):
    fmpe: bool = option(False, "train an fMPE transform of the features by --criterion, and then the model")
    fmpe_iters: int = option(4, "the iterations of the transform, which come before the --num-iters", at_least=0)
    schedule: str | None = option(
        None, "what each iteration updates, in place of those two counts: words such as 'features model features model'"
    )
    learning_rate: float = option(0.01, "the most that an element of the transform moves in an iteration", above=0)
    l2_weight: float = option(100.0, "the penalty on the square of each element of the transform", at_least=0)
    indirect_derivative: bool = option(
        False, "move the model along with the features, and allow for that in the gradient; it takes three passes"
    )
    ubm: str | None = option(None, "a final.dubm, or its directory; by default a UBM is trained")
    ubm_size: int = option(400, "the number of Gaussians of a UBM that is trained", at_least=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if wrong := [word for word in (self.schedule or "").split() if word not in _SCHEDULE_WORDS]:
            raise DiscrimError(f"the words of --schedule must be among {', '.join(_SCHEDULE_WORDS)}, not {wrong[0]}")

    @property
    def feature_iterations(self) -> list[int]:
        """The numbers of the iterations that update the fMPE transform."""
        if not self.fmpe:
            return []
        if self.schedule is None:
            return list(range(self.fmpe_iters))
        return [iteration for iteration, word in enumerate(self.schedule.split()) if _SCHEDULE_WORDS[word]]


@dataclass(frozen=True, kw_only=True)
class RunOptions(WorkOptions):
    stage: int | None = option(
        None, "start again from N.mdl and redo the later iterations; 0 overwrites an earlier run"
    )


@dataclass(frozen=True, kw_only=True)
class TrainOptions(ObjectiveOptions, UpdateOptions, LatticeOptions, ScheduleOptions, FmpeOptions, RunOptions):
    @property
    def total_iters(self) -> int:
        if self.fmpe and self.schedule is not None:
            return len(self.schedule.split())
        return len(self.feature_iterations) + self.num_iters

    @property
    def needs(self) -> Needs:
        needs = parse_criterion(",".join((self.criterion, *PRIORS[self.prior].criteria))).needs
        return needs | Needs.EVERY_FRAME if self.drop_frames or not self.cancel or self.fmpe else needs

    def without_effect(self, given: Collection[str]) -> Iterator[str]:
        """Yields a warning for each given option that the chosen method does not use."""
        for spec in fields(CriterionOptions):
            changed = spec.name in given and getattr(self, spec.name) != spec.default
            if changed and spec.name not in parse_criterion(self.criterion).reads:
                yield f"{flag(spec.name)} has no effect with --criterion {self.criterion}"
        if "time_margin" in given and self.forward_backward != "full-search":
            yield f"--time-margin has no effect with --forward-backward {self.forward_backward}"
        if not self.fmpe:
            unread = (spec.name for spec in fields(FmpeOptions) if getattr(self, spec.name) != spec.default)
            yield from (f"{flag(name)} has no effect without --fmpe" for name in unread)
        elif self.schedule is not None:
            unread = (name for name in ("fmpe_iters", "num_iters") if name in given)
            yield from (f"{flag(name)} has no effect with --schedule" for name in unread)
        if self.ubm and "ubm_size" in given:
            yield "--ubm-size has no effect with --ubm"

    def with_ml(self) -> "TrainOptions":
        """Returns options whose compiled batches can also be used to gather ML statistics."""
        return replace(self, prior="ml")


_KALDI = {"tau": 400.0, "d_rule": "kaldi", "weight_update": "kaldi"}

# Each is a set of changes to the options' own defaults.
PRESETS: dict[str, dict[str, Any]] = {
    "kaldi-mmi": {**_KALDI, "criterion": "mmi", "d_rule": "kaldi-mmi", "weight_tau": 10.0},
    "kaldi-mpe": {**_KALDI, "criterion": "mpfe"},
    "kaldi-smbr": {**_KALDI, "criterion": "smbr"},
    "classic-mpe": {"criterion": "mpe", "prior": "ml", "tau": 50.0, "num_iters": 8},
}

# Chosen on development speakers, by egs/librispeech/default.sh. Its tau is the criterion's own.
DEFAULT_RECIPE: dict[str, Any] = {
    "criterion": "smbr,mwe:6",
    "acwt": 0.05,
    "lm_scale": 0.35,
    "prior": "fixed",
    "tau_by_dimension": True,
    "variance_floor": 10.0,
    "held_out": 0.05,
    "cross_validation": False,
}

# A run keeps the default recipe that it began with. These are the earlier ones, where they differ from today's.
RECIPE_VERSION = 2
EARLIER_RECIPES: dict[int, dict[str, Any]] = {
    1: {
        "phone_penalty": 0.3,
        "step": 0.6,
        "shorten_steps": True,
        "held_out": 0.1,
        "cross_validation": True,
        "num_iters": 6,
    },
}

# The default recipe as the manual and the docstrings show it.
DEFAULT_RECIPE_SHOWN = {**DEFAULT_RECIPE, "tau": "by criterion"}

# Takes the place of the default criterion where the words of the alignments cannot be found.
CRITERION_WITHOUT_WORDS = "smbr,mpe:2"


def preset_values(preset: str, choices: Collection[str] = PRESETS) -> dict[str, Any]:
    if preset not in choices:
        raise DiscrimError(f"--preset must be one of {', '.join(choices)}, not {preset}")
    return PRESETS[preset]


def resolve(preset: str | None, given: Mapping[str, Any]) -> TrainOptions:
    """Returns the options: those that were given override the preset or, with none, the default recipe."""
    if preset is not None:
        return TrainOptions(**{**preset_values(preset), **given})
    chosen = {**DEFAULT_RECIPE, **given}
    return TrainOptions(**{"tau": float(parse_criterion(chosen["criterion"]).tau), **chosen})
