"""Decodes the validation speech with each model that `build` has trained, and so chooses one."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import Transforms
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.features.fmllr import update_type_of
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.search.graph_model import GraphModel

ML, DISCRIMINATIVE, FMPE = "ML", "discriminative", "fMPE"

_DECODE_DIRS = {ML: "decode_ml", DISCRIMINATIVE: "decode", FMPE: "decode_fmpe"}


class Graphs(NamedTuple):
    final: Path
    grammar: GraphModel  # that of the final graph
    validation: Path


@dataclass(frozen=True)
class Trial:
    """A model, and its errors at the weights that suit it best."""

    kind: str
    model_dir: Path
    graphs: Graphs
    errors: ErrorsAtWeights
    mllr: bool = False
    perturbed: bool = False  # whether it was trained on copies at other speeds too

    @property
    def title(self) -> str:
        return f"{self.kind} with MLLR" if self.mllr else self.kind


@dataclass(frozen=True)
class Validation:
    trials: list[Trial]  # in the order of training, so the first is the plain ML model

    @property
    def best(self) -> Trial:
        """A later model must make fewer errors than all before it."""
        return min(self.trials, key=lambda trial: trial.errors.scored.errors.total)

    @property
    def info(self) -> SystemInfo:
        best, errors = self.best.errors, self.trials[0].errors.scored.errors
        wers, words = (best.scored.errors.percent, errors.percent), int(errors.words.sum())
        return SystemInfo(best.lmwt, best.word_penalty, self.best.kind != ML, *wers, words, self.best.mllr)


def validate(models: Mapping[str, Path], graphs: Graphs, data: Path, work: Work, stage: Stage) -> list[Trial]:
    """Tries the ML model and those that were trained from it, and then the best of them with MLLR."""

    def decode(name: str, model_dir: Path, **options: object) -> ErrorsAtWeights:
        return work.decode(name, graphs.validation, data, model_dir, stage, **options)

    trials = [Trial(ML, models[ML], graphs, decode(_DECODE_DIRS[ML], models[ML]))]
    shared = _shared_passes(work.folder / _DECODE_DIRS[ML], DataDirectory(data))
    for kind, model_dir in models.items():
        if kind != ML:
            trials.append(Trial(kind, model_dir, graphs, decode(_DECODE_DIRS[kind], model_dir, **shared)))
    best = Validation(trials).best
    errors = decode("decode_mllr", best.model_dir, mllr=True, **shared)
    trials.append(Trial(best.kind, best.model_dir, graphs, errors, mllr=True))
    stage.outcome = "WER by " + ", ".join(f"{each.title} {each.errors.scored.errors.percent:.2f}%" for each in trials)
    return trials


def _shared_passes(first: Path, data: DataDirectory) -> dict[str, str]:
    """Returns the options with which a decode takes what it can of the passes for fMLLR in the `first`."""
    if not ModelDirectory(first).has_transforms:
        return {}
    if all(update_type_of(each) == "full" for each in Transforms(data, first).of(data.features).values()):
        return {"transform_dir": str(first)}
    return {"si_dir": f"{first}.si"}  # some speakers stay with the first pass's model
