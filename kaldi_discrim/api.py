"""The Python interface: tables, models, lattices, criteria and training. docs/python.md is its manual."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kaldi_discrim.arrays import Floats, Floats32, Ints, ints
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.criteria.custom import PhoneArcs, from_accuracy
from kaldi_discrim.dirs.data import DataDirectory, FeatureSource
from kaldi_discrim.dirs.feature_settings import FeatureSettings
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.io import tables
from kaldi_discrim.io.alignment import read_alignment, write_alignment
from kaldi_discrim.io.fst import to_fst
from kaldi_discrim.io.lattice import read_lattice, write_lattice
from kaldi_discrim.io.matrix import read_array, write_array
from kaldi_discrim.io.model import load_model, save_model
from kaldi_discrim.io.posterior import read_posterior, write_posterior
from kaldi_discrim.io.transitions import load_transitions
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import TimedArcs, arc_posteriors, best_path, draw, frame_posteriors, timed_arcs
from kaldi_discrim.loss.piped import Scorer
from kaldi_discrim.loss.utterance import Loss
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.update.reestimate import UpdateOptions, reestimate_once

__all__ = [
    "BadUtterance",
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


def read_lattices(rspecifier: Place) -> Iterator[tuple[str, Lattice]]:
    return tables.read_table(rspecifier, read_lattice)


def read_alignments(rspecifier: Place) -> Iterator[tuple[str, Ints]]:
    return tables.read_table(rspecifier, read_alignment)


def read_posteriors(rspecifier: Place) -> Iterator[tuple[str, Posterior]]:
    return tables.read_table(rspecifier, read_posterior)


def read_features(rspecifier: Place) -> Iterator[tuple[str, np.ndarray]]:
    """Matrices or vectors, of any of Kaldi's types."""
    return ((key, np.require(array, requirements="W")) for key, array in tables.read_table(rspecifier, read_array))


def write_lattices(wspecifier: Place, entries: Entries[Lattice], *, compact: bool = True) -> None:
    tables.write_table(wspecifier, entries, lambda writer, lattice: write_lattice(writer, lattice, compact=compact))


def write_alignments(wspecifier: Place, entries: Entries[Ints]) -> None:
    tables.write_table(wspecifier, entries, lambda writer, alignment: write_alignment(writer, ints(alignment)))


def write_posteriors(wspecifier: Place, entries: Entries[Posterior]) -> None:
    tables.write_table(wspecifier, entries, write_posterior)


def write_features(wspecifier: Place, entries: Entries[np.ndarray]) -> None:
    """Doubles stay doubles, and all else becomes single precision."""

    def as_floats(array: np.ndarray) -> np.ndarray:
        return array if array.dtype == np.float64 else array.astype(np.float32, copy=False)

    tables.write_table(wspecifier, entries, lambda writer, array: write_array(writer, as_floats(np.asarray(array))))


def model_features(data: Place, model_dir: Place, transform_dir: Place | None = None) -> Iterator[tuple[str, Floats32]]:
    """A data directory's features as the model in `model_dir` sees them."""
    path, directory = Path(model_dir) / "final.mdl", DataDirectory(Path(data))
    settings, transforms = FeatureSettings.load(path.parent), None if transform_dir is None else Path(transform_dir)
    source = FeatureSource(directory, settings, transforms, load_model(path).gmms.dim, path)
    for key in directory.features:
        try:
            yield key, source(key)
        except BadUtterance as reason:
            raise BadUtterance(f"{key}: {reason}") from None


def phone_arcs(lattice: Lattice, transitions: TransitionModel, *, acwt: float = 0.1) -> TimedArcs:
    return timed_arcs(lattice, transitions, acwt, None)


def word_arcs(lattice: Lattice, transitions: TransitionModel, lang: Place, *, acwt: float = 0.1) -> TimedArcs:
    opened = Lang(Path(lang))
    opened.check_model(transitions, Path("the model"))
    return timed_arcs(lattice, transitions, acwt, opened.word_boundaries)


def add_criterion(name: str, accuracy: Callable[[PhoneArcs], Floats | Sequence[float]], *, tau: float = 100) -> None:
    """Adds the expectation of any accuracy that is a sum over a path's phones. `tau` is its default for `train`."""
    if name in CRITERIA or not name.replace("-", "_").isidentifier():
        raise DiscrimError(f"{name!r} is taken, or is not a name")
    CRITERIA[name] = from_accuracy(name, accuracy, tau)


def update_model(model: Model, statistics: tuple[Statistics, Statistics], **options: Any) -> Model:
    """One update from numerator and denominator statistics, smoothed towards `model` by `tau`."""
    return reestimate_once(model, *statistics, UpdateOptions(**options))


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
    """As the command does, with `_` for `-` in the options. It prints nothing; see log/train.log."""
    from kaldi_discrim.steps.train import train as run

    given = {name: str(value) if isinstance(value, Path) else value for name, value in options.items()}
    run(Inputs(Path(data), Path(lang), Path(ali_dir), Path(denlat_dir)), Path(exp_dir), preset, given, Console())
    return load_model(Path(exp_dir) / "final.mdl")
