"""A whole training run, and its history."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from typing_extensions import Unpack

from kaldi_discrim.api.keywords import TrainKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.options import lists_options
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.steps.train import train as run_train
from kaldi_discrim.steps.train_from_model import PREPARATION, PreparationOptions, train_from_model
from kaldi_discrim.training.experiment import load_run
from kaldi_discrim.training.history import Iteration
from kaldi_discrim.training.settings import DEFAULT_RECIPE_SHOWN, TrainOptions


@brief_repr
@dataclass(frozen=True)
class History:
    """The result of `load_history`, and part of that of `train`: what happened in each iteration.

    Attributes
    ----------
    iterations : list
        Iteration N turns N.mdl into the next model. Each is a dataclass, with `iteration`, which is N; `objf`, the
        objective of N.mdl; `auxf_change`; `step`; `validation_wer`, of the model that it makes, or None; and
        `cpu_seconds`.
    validation_wers : dict of int to float
        In percent, by the N of N.mdl, the starting model included. It is empty if the run has no validation.
    best : int
        The N of the model with the lowest validation WER or, with no validation, of the last.
    """

    iterations: list[Iteration]
    validation_wers: dict[int, float]
    best: int


@brief_repr
@dataclass(frozen=True, eq=False)
class TrainedModel(Model):
    """The result of `train`: a `Model`, with the history of the run that made it.

    Attributes
    ----------
    history : History
        All the run's iterations, those of earlier calls included.
    """

    history: History = field(kw_only=True)


@checked
def load_history(exp_dir: Place) -> History:
    """Reads the history of a training run, which may be finished, interrupted or still going.

    Parameters
    ----------
    exp_dir : str or Path
        A directory that `train` or `kaldi-discrim train` wrote.

    Returns
    -------
    History
        The iterations that have finished.

    Raises
    ------
    DiscrimError
        If the directory holds no run, or its run.json is damaged.

    Examples
    --------
    >>> objectives = [each.objf for each in kd.load_history("exp/mpe").iterations]
    """
    if (run := load_run(Path(exp_dir))) is None:
        raise DiscrimError(f"{exp_dir} has no {RUN_FILE}, so it holds no training run")
    return History(run.history.iterations, run.history.validation_wers(), run.history.best_model())


@lists_options(*TrainOptions.__bases__, PreparationOptions, recipe=DEFAULT_RECIPE_SHOWN)
@checked
def train(
    data: Place,
    lang: Place,
    ali_dir: Place,
    denlat_dir: Place | None = None,
    exp_dir: Place | None = None,
    *,
    preset: str | None = None,
    **options: Unpack[TrainKeywords],
) -> TrainedModel:
    """Trains a model discriminatively, as `kaldi-discrim train` does.

    Like the command, it takes four directories or five, and writes the last. Given four, it first aligns the data and
    makes denominator lattices. Called again with the same arguments, it continues from the last finished iteration.

    Parameters
    ----------
    data, lang : str or Path
        Kaldi data and lang directories.
    ali_dir : str or Path
        The starting model and, with five directories, its alignments, as from `align`.
    denlat_dir : str or Path, optional
        Denominator lattices, as from `make_denlats`.
    exp_dir : str or Path
        The directory to write. It comes fourth if there is no `denlat_dir`.
    preset : str, optional
        The settings of a Kaldi script, such as 'kaldi-mpe', in place of the default recipe. docs/commands.md
        lists the presets.
    **options
        Those below. They override the preset or the default recipe, which in turn override the plain defaults.
        Those from `nj` on are for four directories only.

    Returns
    -------
    TrainedModel
        final.mdl: the model with the lowest validation WER or, with no validation, the last.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too many utterances are unusable, an option's value is not allowed,
        or `exp_dir` holds a different run.
    TypeError
        If there is no such option.

    Examples
    --------
    >>> kd.train("data/train", "data/lang", "exp/tri1_ali", "exp/disc").history.validation_wers
    >>> kd.train("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", "exp/mpe", preset="kaldi-mpe")
    """
    if exp_dir is None:
        denlat_dir, exp_dir = None, denlat_dir
    if exp_dir is None:
        raise ArgumentError("train needs exp_dir, the directory to write")
    chosen, directory, console = given(options, TrainOptions, PreparationOptions), Path(exp_dir), LoggingConsole()
    if denlat_dir is None:
        train_from_model(Path(data), Path(lang), Path(ali_dir), directory, preset, chosen, console, advise=False)
    elif needless := [name for name in PREPARATION if name in chosen]:
        raise ArgumentError(f"{needless[0]} is for making alignments and lattices, but those were given")
    else:
        inputs = Inputs(Path(data), Path(lang), Path(ali_dir), Path(denlat_dir))
        run_train(inputs, directory, preset, chosen, console, advise=False)
    model = ModelDirectory(directory).model
    parts = {part.name: getattr(model, part.name) for part in fields(Model)}
    return TrainedModel(**parts, history=load_history(directory))
