"""Reads the files that hold the options of a model's feature stages."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Deltas, Lda
from kaldi_discrim.features.transforms import Cmvn
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import load
from kaldi_discrim.io.text import parse_bool, read_flags


def _small_count(text: str) -> int:
    if not 0 <= int(text) < 100:
        raise ValueError(f"expected 0 to 99, not {text}")
    return int(text)


def _dimension(text: str) -> int:
    if int(text) < 0:
        raise ValueError(f"expected 0 or more, not {text}")
    return int(text)


def _dimensions(text: str) -> tuple[int, ...]:
    return tuple(int(dim) for dim in text.split(":") if dim)


def _read_options(path: Path, **known: Callable[[str], Any]) -> dict[str, Any]:
    options = {}
    for name, text in read_flags(path).items():
        if (key := name.replace("-", "_")) not in known:
            raise DiscrimError(f"{path}: the option --{name} is not supported")
        try:
            options[key] = known[key](text)
        except ValueError as error:
            raise DiscrimError(f"{path}: --{name}: {error}") from None
    return options


def read_cmvn_options(path: Path) -> Cmvn:
    options = _read_options(
        path, norm_means=parse_bool, norm_vars=parse_bool, skip_dims=_dimensions, reverse=parse_bool, utt2spk=str
    )
    options.pop("utt2spk", None)  # the data directory's own takes its place
    cmvn = Cmvn(**options)
    if cmvn.norm_vars and not cmvn.norm_means:
        raise DiscrimError(f"{path}: variances cannot be normalised without means")
    return cmvn


def read_deltas(path: Path) -> Deltas:
    options = _read_options(path, delta_order=_small_count, delta_window=_small_count, truncate=_dimension)
    if options.get("delta_window") == 0:
        raise DiscrimError(f"{path}: --delta-window must be at least 1")
    return Deltas(path, **options)


def read_splicing(path: Path) -> tuple[int, int]:
    """Returns the frames of context on the left and on the right."""
    options = _read_options(path, left_context=_small_count, right_context=_small_count)
    return options.get("left_context", Lda.left_context), options.get("right_context", Lda.right_context)


def read_lda(matrix_path: Path, splice_path: Path) -> Lda:
    left, right = read_splicing(splice_path)
    return Lda(matrix_path, load(matrix_path, read_matrix), splice_path, left, right)
