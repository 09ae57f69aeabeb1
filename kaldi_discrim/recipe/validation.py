"""Decodes the validation speech with each model that `build` has trained, and so chooses one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import Transforms
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import LATTICES, job_files
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.features.fmllr import update_type_of
from kaldi_discrim.lattice.combination import Combiner
from kaldi_discrim.passes.combination import write_combined
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.scoring.decode_dir import DecodeScorer, ScoringOptions
from kaldi_discrim.search.graph_model import GraphModel

ML, DISCRIMINATIVE, FMPE = "ML", "discriminative", "fMPE"

_DECODE_DIRS = {ML: "decode_ml", DISCRIMINATIVE: "decode", FMPE: "decode_fmpe"}

# A language model that has seen the validation sentences earns a weight there that does harm on new ones.
_MOST_LMWT_IF_SEEN = 17


class Graphs(NamedTuple):
    final: Path
    grammar: GraphModel  # that of the final graph
    validation: Path
    is_given: bool  # whether the language model came finished, so that no sentences could be left out of it


@dataclass(frozen=True)
class Trial:
    """A model, and its errors at the weights that suit it best."""

    kind: str
    model_dir: Path
    graphs: Graphs
    decode_dir: Path
    errors: ErrorsAtWeights
    mllr: bool = False
    second: "Validation | None" = None  # of the models whose best it is combined with

    @property
    def title(self) -> str:
        return self.kind + " with MLLR" * self.mllr + ", and the second model" * bool(self.second)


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
        lmwt = min(best.lmwt, _MOST_LMWT_IF_SEEN) if self.best.graphs.is_given else best.lmwt
        return SystemInfo(lmwt, best.word_penalty, self.best.kind != ML, *wers, words, self.best.mllr)


def validate(models: Mapping[str, Path], graphs: Graphs, data: Path, work: Work, stage: Stage) -> Validation:
    """Tries the ML model and those that were trained from it, and then the best of them with MLLR."""

    def trial(name: str, kind: str, mllr: bool = False, **options: object) -> Trial:
        errors = work.decode(name, graphs.validation, data, models[kind], stage, mllr=mllr, **options)
        return Trial(kind, models[kind], graphs, work.folder / name, errors, mllr)

    trials = [trial(_DECODE_DIRS[ML], ML)]
    shared = _shared_passes(trials[0].decode_dir, DataDirectory(data))
    trials += [trial(_DECODE_DIRS[kind], kind, False, **shared) for kind in models if kind != ML]
    trials.append(trial("decode_mllr", Validation(trials).best.kind, True, **shared))
    stage.outcome = "WER by " + ", ".join(f"{each.title} {each.errors.scored.errors.percent:.2f}%" for each in trials)
    return Validation(trials)


def validate_together(first: Validation, second: Validation, data: Path, work: Work, stage: Stage) -> Validation:
    """Adds to the `first` a trial of its best model combined with the best of the `second`."""
    ours, theirs = first.best, second.best
    combiner = Combiner(*(ModelDirectory(each.model_dir).transitions for each in (ours, theirs)))
    graph = GraphDirectory.at(ours.graphs.validation)
    scorer = DecodeScorer(DataDirectory(data), graph, ScoringOptions(details=False), stage, max_unknown=1.0)
    with claim_result("build", work.folder / "decode_both", stage) as out:
        weights = ours.errors.lmwt, ours.errors.word_penalty
        names = write_combined(job_files(ours.decode_dir, LATTICES), theirs.decode_dir, combiner, weights, out)
        errors = scorer.for_combination(weights).write([*map(out.path, names)], 1 / weights[0], out, stage).best
    assert errors is not None
    stage.outcome = f"WER {errors.scored.errors.percent:.2f}%"
    return Validation([*first.trials, replace(ours, decode_dir=out.directory, errors=errors, second=second)])


def _shared_passes(first: Path, data: DataDirectory) -> dict[str, str]:
    """Returns the options with which a decode takes what it can of the passes for fMLLR in the `first`."""
    if not ModelDirectory(first).has_transforms:
        return {}
    if all(update_type_of(each) == "full" for each in Transforms(data, first).of(data.features).values()):
        return {"transform_dir": str(first)}
    return {"si_dir": f"{first}.si"}  # some speakers stay with the first pass's model
