"""How a model directory says that raw features become the model's."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.transforms import Cmvn, Projection
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import load
from kaldi_discrim.io.text import config_files, parse_bool, read_flags

SETTINGS_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "final.fmpe")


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


@dataclass(frozen=True, eq=False)
class FeatureSettings:
    """CMVN; then splicing and final.mat if there is one, or else deltas."""

    directory: Path
    cmvn: Cmvn
    lda: Floats | None = None
    left_context: int = 4
    right_context: int = 4
    delta_order: int = 2
    delta_window: int = 2
    truncate: int = 0
    config_files: tuple[Path, ...] = ()  # those that the settings files name

    @classmethod
    def load(cls, directory: Path) -> "FeatureSettings":
        if not directory.is_dir():
            raise DiscrimError(f"{directory}: no such directory")
        path = directory / "cmvn_opts"
        options = _read_options(
            path, norm_means=parse_bool, norm_vars=parse_bool, skip_dims=_dimensions, reverse=parse_bool, utt2spk=str
        )
        options.pop("utt2spk", None)  # the data directory's own takes its place
        cmvn = Cmvn(**options)
        if cmvn.norm_vars and not cmvn.norm_means:
            raise DiscrimError(f"{path}: variances cannot be normalised without means")
        if (directory / "final.mat").exists():
            splice = _read_options(directory / "splice_opts", left_context=_small_count, right_context=_small_count)
            configs = *config_files(path), *config_files(directory / "splice_opts")
            return cls(directory, cmvn, load(directory / "final.mat", read_matrix), config_files=configs, **splice)
        deltas = _read_options(
            directory / "delta_opts", delta_order=_small_count, delta_window=_small_count, truncate=_dimension
        )
        if deltas.get("delta_window") == 0:
            raise DiscrimError(f"{directory / 'delta_opts'}: --delta-window must be at least 1")
        configs = *config_files(path), *config_files(directory / "delta_opts")
        return cls(directory, cmvn, config_files=configs, **deltas)

    def projection(self, raw_dim: int, dim: int, data: Path, model: Path) -> Projection:
        """What follows CMVN, checked to lead from the `raw_dim` of `data` to the `dim` of `model`."""
        if not all(0 <= skipped < raw_dim for skipped in self.cmvn.skip_dims):
            raise DiscrimError(f"{self.directory / 'cmvn_opts'} skips a dimension that {data}, with {raw_dim}, lacks")
        expects = f"{model} expects {dim} features per frame, but"
        if self.lda is None:
            if self.truncate > raw_dim:
                raise DiscrimError(
                    f"{self.directory / 'delta_opts'} has --truncate={self.truncate}, but {data} has only {raw_dim} "
                    "features per frame. Was the model trained on other features?"
                )
            if (given := (self.truncate or raw_dim) * (self.delta_order + 1)) != dim:
                truncated = f", truncated to {self.truncate}" if self.truncate else ""
                raise DiscrimError(
                    f"{expects} {data} gives {given} ({raw_dim} in feats.scp{truncated}, then deltas "
                    f"of order {self.delta_order}). {self._likely_cause('delta_opts', 'final.mat')}"
                )
            return Projection.deltas(raw_dim, self.delta_order, self.delta_window, self.truncate)
        path, window = self.directory / "final.mat", self.left_context + 1 + self.right_context
        if len(self.lda) != dim:
            raise DiscrimError(f"{expects} {path} gives {len(self.lda)}. Does that matrix belong to this model?")
        projection = Projection.of_matrix(self.lda, raw_dim, self.left_context, self.right_context)
        if projection is None:
            raise DiscrimError(
                f"{path} expects {self.lda.shape[1]} features per frame, but {data} gives {raw_dim * window} "
                f"({raw_dim} in feats.scp, spliced over {window} frames). {self._likely_cause('splice_opts')}"
            )
        return projection

    def _likely_cause(self, *names: str) -> str:
        if (self.directory / names[0]).exists():
            return "Was the model trained on other features?"
        return f"{self.directory} has no {' or '.join(names)}: was the model trained with one, or on other features?"
