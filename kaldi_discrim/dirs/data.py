"""A data directory."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_discrim.dirs.checksums import checksum, files_in, of_existing
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.io.files import digest, unrepeatable
from kaldi_discrim.io.locations import OpenArchives, file_of, is_pipe
from kaldi_discrim.io.text import hidden_characters, read_lines, read_mapping

_USUAL_FRAME_SHIFT, _LEAST_FRAME_SHIFT, _MOST_FRAME_SHIFT = 0.01, 0.001, 0.1


@dataclass(frozen=True)
class DataDirectory:
    """A Kaldi data directory. Each table is read when it is first needed."""

    directory: Path

    @classmethod
    def open(cls, directory: Path) -> "DataDirectory":
        if not directory.is_dir():
            raise DiscrimError(f"{directory}: no such directory")
        return cls(directory)

    @cached_property
    def _archives(self) -> OpenArchives:
        return OpenArchives()

    @cached_property
    def features(self) -> dict[str, str]:
        table = read_mapping(self.directory / "feats.scp")
        if not table:
            raise DiscrimError(f"{self.directory / 'feats.scp'} is empty")
        return table

    @cached_property
    def cmvn(self) -> dict[str, str]:
        return read_mapping(self.directory / "cmvn.scp")

    @cached_property
    def speakers(self) -> dict[str, str]:
        return read_mapping(self.directory / "utt2spk")

    @cached_property
    def text(self) -> dict[str, str]:
        return read_mapping(self.directory / "text")

    def frame_shift(self) -> float:
        """Returns the seconds from one frame to the next, as steps/make_mfcc.sh recorded them, or else 10 ms."""
        path = self.directory / "frame_shift"
        if not path.exists():
            return _USUAL_FRAME_SHIFT
        found = " ".join(line for _, line in read_lines(path))
        with suppress(ValueError):
            if _LEAST_FRAME_SHIFT <= float(found) <= _MOST_FRAME_SHIFT:
                return float(found)
        raise DiscrimError(
            f"{path}: expected a number of seconds from {_LEAST_FRAME_SHIFT} to {_MOST_FRAME_SHIFT}, but found "
            f"{found[:30]!r}. For the usual 10 ms, write {_USUAL_FRAME_SHIFT}"
        )

    @cached_property
    def _unprintable_keys(self) -> list[str]:
        return [key for key in self.text if not key.isprintable()]

    def by_speaker(self, keys: Iterable[str]) -> dict[str, list[str]]:
        """Groups utterances by speaker. An utterance with no speaker counts as its own speaker."""
        speakers = self.speakers if (self.directory / "utt2spk").exists() else {}
        groups: dict[str, list[str]] = {}
        for key in keys:
            groups.setdefault(speakers.get(key, key), []).append(key)
        return groups

    def owners(self, key: str) -> list[str]:
        """Returns the keys to try for an utterance's CMVN statistics or transform: its speaker's id, then its own."""
        return [self.speakers[key], key] if key in self.speakers else [key]

    def transcript(self, key: str) -> str:
        if key not in self.text:
            remark = hidden_characters(self._unprintable_keys, key)
            raise BadUtterance(f"{self.directory / 'text'} has no transcript for it{remark}")
        return self.text[key]

    def matrix(self, table_name: str, table: dict[str, str], key: str) -> np.ndarray:
        try:
            if not table[key]:
                raise DiscrimError("there is no file name")
            return self._archives.load(table[key], read_matrix, f"{key} of {table_name}")
        except DiscrimError as error:
            raise DiscrimError(f"{error} (reading {key} of {self.directory / table_name})") from None

    def raw_dim(self) -> int:
        """Returns the number of features per frame in feats.scp."""
        matrices = (self.matrix("feats.scp", self.features, key) for key in self.features)
        return next((matrix.shape[1] for matrix in matrices if len(matrix)), 0)

    def checksums(self) -> list[object]:
        archives = [self._archives_checksum("feats.scp", self.features)]
        with suppress(DiscrimError):  # a model that needs them reports what is wrong with them
            archives.append(self._archives_checksum("cmvn.scp", self.cmvn))
        return [of_existing(files_in(self.directory)), archives]

    def _archives_checksum(self, table_name: str, table: dict[str, str]) -> str:
        return unrepeatable() if any(map(is_pipe, table.values())) else self.checksum_of_files(table_name, table)

    def checksum_of_files(self, table_name: str, table: dict[str, str]) -> str:
        """Returns one checksum of the archives that a table points into."""
        archives = {file_of(location): key for key, location in table.items() if location and not is_pipe(location)}
        digests = []
        for path, key in archives.items():
            try:
                digests.append(digest(path))
            except DiscrimError as error:
                hint = "" if path.startswith("/") else ". Paths in it are relative to the working directory"
                raise DiscrimError(f"{error} (listed for {key} in {self.directory / table_name}{hint})") from None
        return checksum(digests)
