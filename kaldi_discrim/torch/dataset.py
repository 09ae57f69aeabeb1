"""Kaldi's directories as a PyTorch Dataset.

Zipped archives can only be read in order, and a DataLoader shuffles. So each utterance is compiled once, into a file of
its own. That also finds the unusable ones before training starts.
"""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from kaldi_discrim.arguments import checked, described
from kaldi_discrim.arrays import Floats32, Ints
from kaldi_discrim.checks.features import feature_mismatch
from kaldi_discrim.checks.inputs import check_transcripts
from kaldi_discrim.checks.lattice_sample import sample_paths
from kaldi_discrim.checks.mismatch import report
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.job_files import JobArchives, job_files
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import ArgumentError, BadUtterance, DiscrimError
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.formats.transitions import load_transitions
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.files import naming
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.io.text import read_integer_rows
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.loss.compiled import CompiledLattice, Evaluator
from kaldi_discrim.model.reprs import brief_repr
from kaldi_discrim.runtime.console import Console, LoggingConsole
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.torch.loss import LatticeLoss


@brief_repr
class Utterance(NamedTuple):
    """An item of a `LatticeDataset`."""

    key: str
    features: Tensor  # float32, (n_frames, dim)
    lattice: CompiledLattice
    alignment: Tensor  # int64 transition-ids, (n_frames,)


@brief_repr
class Batch(NamedTuple):
    """What `collate` makes of several utterances."""

    keys: list[str]
    features: Tensor  # float32, (batch, n_frames, dim), padded with 0
    lengths: Tensor  # int64, (batch,): the frames of features
    lattices: list[CompiledLattice]
    alignments: Tensor  # int64 transition-ids, (batch, n_frames), padded with 0


def collate(utterances: Sequence[Utterance]) -> Batch:
    """Pads utterances into a `Batch`, in the order given. It is the `collate_fn` for a `LatticeDataset`."""
    return Batch(
        [each.key for each in utterances],
        pad_sequence([each.features for each in utterances], batch_first=True),
        torch.tensor([len(each.features) for each in utterances]),
        [each.lattice for each in utterances],
        pad_sequence([each.alignment for each in utterances], batch_first=True),
    )


class LatticeDataset(torch.utils.data.Dataset[Utterance]):
    """The utterances of a data directory, with their alignments and compiled lattices.

    Making it compiles every lattice into a temporary directory, which lasts as long as it does. An item is read
    from disk when it is asked for.

    Parameters
    ----------
    data : str or Path
        A Kaldi data directory.
    ali_dir : str or Path
        Alignments, ali.N.gz. If they are at a lower frame rate than the features, the file frame_subsampling_factor
        beside them must say so, as in Kaldi.
    denlat_dir : str or Path
        Denominator lattices, lat.N.gz. Those of utterances that `data` lacks are passed over.
    loss : LatticeLoss
        The loss that the lattices are compiled for.
    model_dir : str or Path, optional
        Give the features as the GMM in this directory sees them, after CMVN and deltas or LDA. Without it they
        are those of feats.scp.
    transform_dir : str or Path, optional
        With `model_dir`, a directory of fMLLR transforms.
    scratch_dir : str or Path, optional
        Where to make the temporary directory; by default in TMPDIR.
    max_skipped : float, default=0.1
        Fail if a larger share of the utterances is unusable.
    max_unknown : float, optional
        Fail if words.txt lacks a larger share of the transcripts' words. With 1 it only warns. By default it is that of
        `loss`.

    Attributes
    ----------
    keys : list of str
        The id of each item, in the order of the lattices.
    lengths : list of int
        The frames of each item's features, for a sampler that batches by length.
    skipped : dict
        Why each of the other utterances of `data` is unusable.

    Raises
    ------
    DiscrimError
        If a file is missing or damaged, the directories do not belong together, or too many utterances are unusable.

    Examples
    --------
    >>> dataset = LatticeDataset("data/train", "exp/tri1_ali", "exp/tri1_denlats", loss)
    >>> loader = DataLoader(dataset, batch_size=8, shuffle=True, collate_fn=collate)
    """

    @checked
    def __init__(
        self,
        data: str | Path,
        ali_dir: str | Path,
        denlat_dir: str | Path,
        loss: LatticeLoss,
        *,
        model_dir: str | Path | None = None,
        transform_dir: str | Path | None = None,
        scratch_dir: str | Path | None = None,
        max_skipped: float = 0.1,
        max_unknown: float | None = None,
    ) -> None:
        if not isinstance(loss, LatticeLoss):
            raise ArgumentError(f"loss must be a LatticeLoss, not {described(loss)}")
        if transform_dir is not None and model_dir is None:
            raise ArgumentError("transform_dir needs model_dir, which says what features the transforms apply to")
        max_unknown = loss.max_unknown if max_unknown is None else max_unknown
        limits, console = LocalOptions(max_skipped=max_skipped, max_unknown=max_unknown), LoggingConsole()
        self._features = _Features(Path(data), model_dir, transform_dir)
        compiler = _Compiler(self._features, Path(ali_dir), Path(denlat_dir), loss.evaluator)
        compiler.check(console, limits.max_unknown)

        with naming(scratch_dir or tempfile.gettempdir()):
            self._directory = Path(tempfile.mkdtemp(prefix="kaldi-discrim-", dir=scratch_dir)).resolve()
        remove = weakref.finalize(self, _remove, self._directory, os.getpid())
        self.keys: list[str] = []
        self.lengths: list[int] = []
        self.skipped = compiler.skipped
        try:
            for lattice, length in compiler:
                save_record(self._file(len(self.keys)), lattice)
                self.keys.append(lattice.name)
                self.lengths.append(length)
            check_skipped(
                self.skipped, len(self.keys), limits.max_skipped, console, f"{data}, {ali_dir} and {denlat_dir}"
            )
        except BaseException:
            remove()
            raise

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, index: int) -> Utterance:
        index = range(len(self))[index]
        # A copy, since arrays that are mapped would each keep their file open.
        lattice: CompiledLattice = deepcopy(load_record(self._file(index)))
        try:
            features = self._features(lattice.name)
        except BadUtterance as reason:
            raise BadUtterance(f"{lattice.name}: {reason}") from None
        alignment = lattice.lattices.alignment.astype(np.int64)
        return Utterance(lattice.name, torch.from_numpy(features), lattice, torch.from_numpy(alignment))

    def _file(self, index: int) -> Path:
        return self._directory / f"{index}.lattice"


def _remove(directory: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a worker that was forked from it
        shutil.rmtree(directory, ignore_errors=True)


class _Features:
    """An utterance's features, by its key. It is pickled as its paths, so a spawned worker opens its own files."""

    def __init__(self, data: Path, model_dir: str | Path | None, transform_dir: str | Path | None) -> None:
        self._paths, self.data = (data, model_dir, transform_dir), DataDirectory(data)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Features, self._paths

    def __call__(self, key: str) -> Floats32:
        return self.source(key)

    @cached_property
    def source(self) -> Callable[[str], Floats32]:
        _, model_dir, transform_dir = self._paths
        if model_dir is None:
            return self._as_stored
        transforms = None if transform_dir is None else Path(transform_dir)
        return ModelDirectory(Path(model_dir)).features(self.data, transforms)

    def _as_stored(self, key: str) -> Floats32:
        with np.errstate(over="ignore"):
            features = np.array(self.data.matrix("feats.scp", self.data.features, key), np.float32)
        if not (features.size and np.isfinite(features).all()):
            raise BadUtterance(f"its features in {self.data.features[key]} are empty or not finite")
        return features


class _Compiler:
    """Yields each usable utterance's lattice, and the length of its features. The others end up in `skipped`."""

    def __init__(self, features: _Features, ali_dir: Path, denlat_dir: Path, evaluator: Evaluator) -> None:
        self._features, self._ali_dir, self._evaluator = features, ali_dir, evaluator
        self._alignments = JobArchives(job_files(ali_dir, "ali.{}.gz"), read_alignment)
        self._lattice_files = job_files(denlat_dir, "lat.{}.gz")
        self._factor = _frame_subsampling_factor(ali_dir)
        self.skipped: dict[str, str] = {}

        if evaluator.lang:
            evaluator.lang.check_phones(ali_dir)
            evaluator.lang.check_phones(denlat_dir)
        elif evaluator.requires_words:
            raise ArgumentError(f"{evaluator.options.criterion} reads the transcripts: give the loss a lang directory")
        model = ModelDirectory(ali_dir).model_path
        if model.exists() and not np.array_equal(load_transitions(model).states, evaluator.transitions.states):
            raise DiscrimError(f"{model} does not have the transition-ids of the loss: is it from another tree?")

    def check(self, console: Console, max_unknown: float) -> None:
        """Makes the checks that `train` makes on the transcripts and, if they are a GMM's, on the features."""
        lang, transitions = self._evaluator.lang, self._evaluator.transitions
        if lang and self._evaluator.reads_words:
            check_transcripts(self._features.data, lang, console, max_unknown)
        if isinstance(source := self._features.source, FeatureSource):
            model = load_model(source.model_path)
            if np.array_equal(model.transitions.states, transitions.states):
                sample = sample_paths(self._lattice_files, transitions, source.data.features)
                report(feature_mismatch(sample, self._lattice_files[0].parent, source, model), console)

    def __iter__(self) -> Iterator[tuple[CompiledLattice, int]]:
        wanted, file_of = self._features.data.features, dict[str, Path]()
        for job, path in enumerate(self._lattice_files):
            for key, lattice in read_archive(path, read_lattice):
                if key in file_of:
                    raise DiscrimError(f"{path} has a second lattice for {key}, after one in {file_of[key]}")
                if key not in wanted:
                    continue
                file_of[key] = path
                try:
                    yield self._compile(key, lattice, self._alignments.get(key, (job + 0.5) / len(self._lattice_files)))
                except BadUtterance as reason:
                    self.skipped[key] = reason.with_lattice_in(path)
        lacking = f"{self._lattice_files[0].parent}/lat.*.gz have no lattice for it"
        self.skipped |= {key: lacking for key in wanted if key not in file_of}

    def _compile(self, key: str, lattice: Lattice, found: tuple[Ints, Path] | None) -> tuple[CompiledLattice, int]:
        if found is None:
            raise BadUtterance(f"{self._ali_dir}/ali.*.gz have no alignment for it")
        (alignment, path), data, lang = found, self._features.data, self._evaluator.lang
        length = len(self._features(key))
        if abs(len(alignment) * self._factor - length) >= self._factor:
            raise BadUtterance(
                f"its alignment in {path} has {len(alignment)} frames, but {data.features[key]} has {length}"
            )
        words = lang.word_ids(data.transcript(key)) if lang and self._evaluator.reads_words else None
        return self._evaluator.compile(lattice, alignment, words, key), length


def _frame_subsampling_factor(ali_dir: Path) -> int:
    path = ali_dir / "frame_subsampling_factor"
    rows = read_integer_rows(path) if path.exists() else [[1]]
    if [len(row) for row in rows] != [1] or rows[0][0] < 1:
        raise DiscrimError(f"{path}: expected a whole number from 1")
    return rows[0][0]
