"""Sums each speaker's features for mean and variance normalisation, as steps/compute_cmvn_stats.sh does."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.tables import encode_entry


def cmvn_stats(
    utterances: Mapping[str, list[str]], features: Callable[[str], np.ndarray]
) -> Iterator[tuple[str, Floats]]:
    """Yields each speaker's matrix. Its first row has the sums and the count, and its second the sums of squares."""
    dim = None
    for speaker, keys in sorted(utterances.items()):
        stats = None
        for key in keys:
            if not len(frames := features(key).astype(np.float64)):
                continue
            if frames.shape[1] != (dim := dim or frames.shape[1]):
                raise DiscrimError(f"{key} has {frames.shape[1]} features a frame, but others have {dim}. Remake them")
            stats = np.zeros((2, dim + 1)) if stats is None else stats
            stats[0, :-1] += np.einsum("td->d", frames)
            stats[1, :-1] += np.einsum("td,td->d", frames, frames)
            stats[0, -1] += len(frames)
        if stats is not None:
            if not np.isfinite(stats).all():
                raise DiscrimError(f"the features of speaker {speaker} are not all finite numbers. Remake them")
            yield speaker, stats


def write_stats(file: IO[bytes], path: Path, stats: Iterable[tuple[str, Floats]]) -> dict[str, str]:
    """Writes an archive that is to be at `path`, and returns the table for cmvn.scp."""
    table = {}
    for speaker, matrix in stats:
        table[speaker] = f"{path}:{file.tell() + len(encode(speaker)) + 1}"
        file.write(encode_entry(speaker, matrix, write_array))
    return table


def table_bytes(table: Mapping[str, object]) -> bytes:
    """Formats a table of a data directory, in Kaldi's order."""
    return b"".join(sorted(encode(f"{key} {value}".rstrip(" ") + "\n") for key, value in table.items()))
