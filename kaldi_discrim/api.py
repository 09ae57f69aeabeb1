"""The Python interface: tables, models, lattices, criteria and training. docs/python.md is its manual."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kaldi_discrim.arguments import checked, ids, numbers, require
from kaldi_discrim.arrays import Floats, Floats32, Ints
from kaldi_discrim.cache.corpus import Inputs, LatticeOptions
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.criteria.custom import PhoneArcs, from_accuracy
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.dirs.data import DataDirectory, FeatureSource
from kaldi_discrim.dirs.feature_settings import FeatureSettings
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import ArgumentError, BadUtterance, DiscrimError
from kaldi_discrim.io import tables
from kaldi_discrim.io.alignment import read_alignment, write_alignment
from kaldi_discrim.io.fst import to_fst
from kaldi_discrim.io.lattice import read_lattice, write_lattice
from kaldi_discrim.io.matrix import read_array, write_array
from kaldi_discrim.io.model import load_model, save_model
from kaldi_discrim.io.posterior import read_posterior, write_posterior
from kaldi_discrim.io.transitions import load_transitions
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import TimedArcs, arc_posteriors, best_path, draw, frame_posteriors, timed_arcs
from kaldi_discrim.loss.arguments import checked_posterior, checked_statistics
from kaldi_discrim.loss.scorer import Scorer
from kaldi_discrim.loss.utterance import Loss
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.options import check_type, lists_options
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.matrices import Aligner, Decoder
from kaldi_discrim.training.settings import DEFAULT_RECIPE_SHOWN, RunOptions, ScheduleOptions, TrainOptions
from kaldi_discrim.update.reestimate import UpdateOptions, reestimate_once

__all__ = [
    "Aligner",
    "ArgumentError",
    "BadUtterance",
    "Decoder",
    "DiscrimError",
    "Gmms",
    "Lattice",
    "Loss",
    "Model",
    "PhoneArcs",
    "Posterior",
    "Scorer",
    "Statistics",
    "TransitionModel",
    "add_criterion",
    "arc_posteriors",
    "best_path",
    "draw",
    "frame_posteriors",
    "load_model",
    "load_transitions",
    "model_features",
    "phone_arcs",
    "read_alignments",
    "read_features",
    "read_lattices",
    "read_posteriors",
    "save_model",
    "to_fst",
    "train",
    "update_model",
    "word_arcs",
    "write_alignments",
    "write_features",
    "write_lattices",
    "write_posteriors",
]

T = TypeVar("T")
Place = str | Path
Entries = Mapping[str, T] | Iterable[tuple[str, T]]


@checked
def read_lattices(rspecifier: Place) -> Iterator[tuple[str, Lattice]]:
    """Reads a table of lattices, of either of Kaldi's types, in text or binary form.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive.

    Yields
    ------
    key : str
        The utterance id.
    lattice : Lattice
        Its lattice.

    Raises
    ------
    DiscrimError
        If the table is missing or damaged, or a command in it fails.

    Examples
    --------
    >>> lattices = dict(kd.read_lattices("ark:gunzip -c exp/tri1_denlats/lat.*.gz |"))
    """
    return tables.read_table(rspecifier, read_lattice)


@checked
def read_alignments(rspecifier: Place) -> Iterator[tuple[str, Ints]]:
    """Reads a table of alignments.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive.

    Yields
    ------
    key : str
        The utterance id.
    alignment : ndarray of int32, shape (n_frames,)
        A transition-id for each frame.

    Raises
    ------
    DiscrimError
        If the table is missing or damaged, or a command in it fails.
    """
    return tables.read_table(rspecifier, read_alignment)


@checked
def read_posteriors(rspecifier: Place) -> Iterator[tuple[str, Posterior]]:
    """Reads a table of posteriors, such as lattice-to-post writes.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive.

    Yields
    ------
    key : str
        The utterance id.
    posterior : Posterior
        Its weights, frame by frame.

    Raises
    ------
    DiscrimError
        If the table is missing or damaged, or a command in it fails.
    """
    return tables.read_table(rspecifier, read_posterior)


@checked
def read_features(rspecifier: Place) -> Iterator[tuple[str, np.ndarray]]:
    """Reads a table of matrices or vectors, of any of Kaldi's types, compressed ones included.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive.

    Yields
    ------
    key : str
        The utterance id.
    features : ndarray, shape (n_frames, dim) or (dim,)
        The values as stored. `model_features` also applies CMVN, deltas and transforms.

    Raises
    ------
    DiscrimError
        If the table is missing or damaged, or a command in it fails.
    """
    return ((key, np.require(array, requirements="W")) for key, array in tables.read_table(rspecifier, read_array))


@checked
def write_lattices(wspecifier: Place, entries: Entries[Lattice], *, compact: bool = True) -> None:
    """Writes a table of lattices.

    Parameters
    ----------
    wspecifier : str or Path
        A Kaldi wspecifier, such as `ark:file`, `ark,t:-` or `ark,scp:x.ark,x.scp`. A `Path` is an archive.
    entries : dict, or iterable of (key, value)
        A `Lattice` for each utterance.
    compact : bool, default=True
        Whether to write Kaldi's `CompactLattice`, or its `Lattice` with one transition-id per arc.

    Raises
    ------
    DiscrimError
        If the table cannot be written.
    """

    def write(writer: Writer, lattice: Lattice) -> None:
        require("each value", lattice, Lattice)
        write_lattice(writer, lattice, compact=compact)

    tables.write_table(wspecifier, entries, write)


@checked
def write_alignments(wspecifier: Place, entries: Entries[Ints]) -> None:
    """Writes a table of alignments.

    Parameters
    ----------
    wspecifier : str or Path
        A Kaldi wspecifier, such as `ark:file`, `ark,t:-` or `ark,scp:x.ark,x.scp`. A `Path` is an archive.
    entries : dict, or iterable of (key, value)
        Transition-ids of shape (n_frames,) for each utterance.

    Raises
    ------
    DiscrimError
        If the table cannot be written.
    """

    def write(writer: Writer, alignment: Ints) -> None:
        write_alignment(writer, ids("each alignment", alignment, "(n_frames,)"))

    tables.write_table(wspecifier, entries, write)


@checked
def write_posteriors(wspecifier: Place, entries: Entries[Posterior]) -> None:
    """Writes a table of posteriors, such as gmm-acc-stats2 reads.

    Parameters
    ----------
    wspecifier : str or Path
        A Kaldi wspecifier, such as `ark:file`, `ark,t:-` or `ark,scp:x.ark,x.scp`. A `Path` is an archive.
    entries : dict, or iterable of (key, value)
        A `Posterior` for each utterance.

    Raises
    ------
    DiscrimError
        If the table cannot be written.
    """

    def write(writer: Writer, posterior: Posterior) -> None:
        write_posterior(writer, checked_posterior("posterior", posterior))

    tables.write_table(wspecifier, entries, write)


@checked
def write_features(wspecifier: Place, entries: Entries[np.ndarray]) -> None:
    """Writes a table of matrices or vectors.

    Parameters
    ----------
    wspecifier : str or Path
        A Kaldi wspecifier, such as `ark:file`, `ark,t:-` or `ark,scp:x.ark,x.scp`. A `Path` is an archive.
    entries : dict, or iterable of (key, value)
        An array of shape (n_frames, dim) or (dim,) for each utterance. float64 is written as double precision,
        and all else as single.

    Raises
    ------
    DiscrimError
        If the table cannot be written.
    """

    def write(writer: Writer, value: np.ndarray) -> None:
        array = numbers("each value", value, "(n_frames, dim) or (dim,)", 1, 2)
        write_array(writer, array if array.dtype == np.float64 else array.astype(np.float32, copy=False))

    tables.write_table(wspecifier, entries, write)


@checked
def model_features(data: Place, model_dir: Place, transform_dir: Place | None = None) -> Iterator[tuple[str, Floats32]]:
    """Computes a data directory's features as a model sees them: after CMVN, deltas or LDA, and fMLLR.

    Parameters
    ----------
    data : str or Path
        A Kaldi data directory.
    model_dir : str or Path
        A directory with final.mdl and, if the model uses them, final.mat and the `*_opts` files.
    transform_dir : str or Path, optional
        A directory of fMLLR transforms, trans.N. Without it none are applied.

    Yields
    ------
    key : str
        The utterance id.
    features : ndarray of float32, shape (n_frames, dim)
        Ready for a `Scorer`.

    Raises
    ------
    BadUtterance
        If an utterance's features cannot be computed. This ends the iteration.
    DiscrimError
        If a file is missing or damaged, or the features do not fit the model.

    Examples
    --------
    >>> features = dict(kd.model_features("data/train", "exp/tri1_ali"))
    """
    path, directory = Path(model_dir) / "final.mdl", DataDirectory(Path(data))
    settings, transforms = FeatureSettings.load(path.parent), None if transform_dir is None else Path(transform_dir)
    source = FeatureSource(directory, settings, transforms, load_model(path).gmms.dim, path)
    for key in directory.features:
        try:
            yield key, source(key)
        except BadUtterance as reason:
            raise BadUtterance(f"{key}: {reason}") from None


@checked
def phone_arcs(lattice: Lattice, transitions: TransitionModel, *, acwt: float = 0.1) -> TimedArcs:
    """Lists the phones in a lattice, with their times and posteriors.

    Parameters
    ----------
    lattice : Lattice
        The lattice, which is scored by its own costs.
    transitions : TransitionModel
        That of the model which made the lattice.
    acwt : float, default=0.1
        The scale on acoustic costs.

    Returns
    -------
    TimedArcs
        Labelled by the ids in phones.txt.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or does not fit `transitions`.
    """
    return timed_arcs(lattice, transitions, acwt, None)


@checked
def word_arcs(lattice: Lattice, transitions: TransitionModel, lang: Place, *, acwt: float = 0.1) -> TimedArcs:
    """Lists the words in a lattice, with their times and posteriors.

    Parameters
    ----------
    lattice : Lattice
        The lattice, which is scored by its own costs.
    transitions : TransitionModel
        That of the model which made the lattice.
    lang : str or Path
        A lang directory with phones/word_boundary.int.
    acwt : float, default=0.1
        The scale on acoustic costs.

    Returns
    -------
    TimedArcs
        Labelled by the ids in words.txt.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or does not fit `transitions`.
    DiscrimError
        If `lang` lacks a file, or does not fit `transitions`.
    """
    opened = Lang(Path(lang))
    opened.check_model(transitions, Path("the model"))
    return timed_arcs(lattice, transitions, acwt, opened.word_boundaries)


@checked
def add_criterion(name: str, accuracy: Callable[[PhoneArcs], Floats | Sequence[float]], *, tau: float = 100) -> None:
    """Defines a criterion: the expected value of an accuracy that is a sum over a path's phones.

    The name then works wherever a criterion's does, but only in this process: jobs started with `cmd` do not
    know it.

    Parameters
    ----------
    name : str
        Letters, digits, `_` and `-`.
    accuracy : callable
        Takes a `PhoneArcs`, and returns one finite number per arc, of shape (n_arcs,). Higher is better.
    tau : float, default=100
        The default recipe's `tau` for this criterion.

    Raises
    ------
    DiscrimError
        If the name is in use or is not valid.

    Examples
    --------
    >>> kd.add_criterion("onset", lambda arcs: arcs.phone == arcs.reference_phone[arcs.start], tau=20)
    """
    if name in CRITERIA or not name.replace("-", "_").isidentifier():
        raise DiscrimError(f"{name!r} is taken, or is not a name")
    CRITERIA[name] = from_accuracy(name, accuracy, tau)


@lists_options(UpdateOptions)
@checked
def update_model(model: Model, statistics: tuple[Statistics, Statistics], **options: Any) -> Model:
    """Updates a model once, as gmm-est-gaussians-ebw and gmm-est-weights-ebw do together.

    Parameters
    ----------
    model : Model
        The model with which the statistics were accumulated. It is not changed.
    statistics : (Statistics, Statistics)
        Numerator and denominator statistics, from `Scorer.accumulate`.
    **options
        Those below. `prior` can only be 'model' here, so `tau` smooths towards `model`.

    Returns
    -------
    Model
        The updated model.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an option's value is not allowed.
    TypeError
        If there is no such option.

    Examples
    --------
    >>> model = kd.update_model(model, statistics, tau=400, d_rule="kaldi", weight_update="kaldi")
    """
    return reestimate_once(model, *checked_statistics("statistics", statistics, model), UpdateOptions(**options))


@lists_options(
    ObjectiveOptions, LatticeOptions, UpdateOptions, ScheduleOptions, RunOptions, recipe=DEFAULT_RECIPE_SHOWN
)
@checked
def train(
    data: Place,
    lang: Place,
    ali_dir: Place,
    denlat_dir: Place,
    exp_dir: Place,
    *,
    preset: str | None = None,
    **options: Any,
) -> Model:
    """Trains a model discriminatively, as `kaldi-discrim train` does.

    It prints nothing: see log/train.log and report.html in `exp_dir`. Called again with the same arguments, it
    continues from the last finished iteration.

    Parameters
    ----------
    data, lang : str or Path
        Kaldi data and lang directories.
    ali_dir : str or Path
        The starting model and its alignments, as from steps/align_si.sh.
    denlat_dir : str or Path
        Denominator lattices, as from steps/make_denlats.sh.
    exp_dir : str or Path
        The directory to write.
    preset : str, optional
        The settings of a Kaldi script, such as 'kaldi-mpe', in place of the default recipe. docs/commands.md
        lists the presets.
    **options
        Those below. They override the preset or the default recipe, which in turn override the plain defaults.

    Returns
    -------
    Model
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
    >>> kd.train("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats", "exp/mpe", preset="kaldi-mpe")
    """
    from kaldi_discrim.steps.train import train as run

    given = {name: str(value) if isinstance(value, Path) else value for name, value in options.items()}
    for spec in fields(TrainOptions):  # before the recipe is worked out from them
        if given.get(spec.name) is not None:
            check_type(spec, given[spec.name])
    run(Inputs(Path(data), Path(lang), Path(ali_dir), Path(denlat_dir)), Path(exp_dir), preset, given, Console())
    return load_model(Path(exp_dir) / "final.mdl")
