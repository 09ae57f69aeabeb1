"""Keeps the files that a run replaces or removes, in <directory>/.backup/N."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from kaldi_discrim.dirs.links import real_path

_NAMES_SHOWN = 4


class Backup:
    """One run's backup folder. Each run takes a new N, so nothing is overwritten. Files keep their names."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._real = directory, real_path(directory)
        self._folder: Path | None = None
        self.kept: dict[str, Path] = {}

    def take(self, name: str) -> None:
        """Moves a file, directory or link out of the directory."""
        if self._folder is None or name in self.kept:
            self._folder = self._new_folder()
        path, place = self._directory / name, self._folder / name
        place.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink():
            self._keep_link(path, place)
            path.unlink()
        else:
            shutil.move(path, place)
        self.kept[name] = place

    def drop(self, name: str) -> None:
        """Deletes the backup of a file that this run has since written again with the same contents."""
        place = self.kept.pop(name)
        place.unlink()
        with suppress(OSError):
            os.removedirs(place.parent)  # only the empty ones

    def __str__(self) -> str:
        names = sorted(self.kept, key=lambda name: (not name.startswith("final."), name))
        listed = ", ".join(names[:_NAMES_SHOWN])
        if len(names) > _NAMES_SHOWN:
            listed += f" and {len(names) - _NAMES_SHOWN} more"
        return f"kept the old {listed} in {self._folder}"

    def _new_folder(self) -> Path:
        root = self._directory / ".backup"
        root.mkdir(exist_ok=True)
        last = max((int(path.name) for path in root.iterdir() if path.name.isdecimal()), default=0)
        (folder := root / str(last + 1)).mkdir()
        return folder

    def _keep_link(self, link: Path, place: Path) -> None:
        """Backs up a link so that it still gives the same bytes, even if its target is replaced later."""
        target = real_path(link)
        if target.is_relative_to(self._real):
            target = self.kept.get(str(target.relative_to(self._real)), target)
            if target.is_file():
                shutil.copy2(target, place)
                return
        place.symlink_to(os.path.relpath(target, real_path(place.parent)))
