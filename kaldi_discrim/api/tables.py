"""Reading and writing Kaldi's tables."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from kaldi_discrim.arguments import Place, checked, ids, numbers, require
from kaldi_discrim.arrays import Ints
from kaldi_discrim.formats.alignment import read_alignment, write_alignment
from kaldi_discrim.formats.lattice import read_lattice, write_lattice
from kaldi_discrim.formats.matrix import read_array, write_array
from kaldi_discrim.formats.posterior import read_posterior, write_posterior
from kaldi_discrim.io import tables
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.loss.arguments import checked_posterior

T = TypeVar("T")
Entries = Mapping[str, T] | Iterable[tuple[str, T]]


@checked
def read_lattices(rspecifier: Place) -> Iterator[tuple[str, Lattice]]:
    """Reads a table of lattices, of either of Kaldi's types, in text or binary form.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive. The file may
        be a pattern, such as `lat.*.gz`.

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
    >>> lattices = dict(kd.read_lattices("ark:exp/tri1_denlats/lat.*.gz"))
    """
    return tables.read_table(rspecifier, read_lattice)


@checked
def read_alignments(rspecifier: Place) -> Iterator[tuple[str, Ints]]:
    """Reads a table of alignments.

    Parameters
    ----------
    rspecifier : str or Path
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive. The file may
        be a pattern, such as `lat.*.gz`.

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
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive. The file may
        be a pattern, such as `lat.*.gz`.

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
        A Kaldi rspecifier, such as `ark:file`, `scp:file` or `ark:command |`. A `Path` is an archive. The file may
        be a pattern, such as `lat.*.gz`.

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
