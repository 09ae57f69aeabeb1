"""The directory that a run writes: what steps/decode.sh expects, and what a rerun needs in order to continue."""

import fcntl
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES
from kaldi_discrim.dirs.run_file import RUN_FILE, encode_run_file, read_run_file
from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.io.files import naming, read_bytes, remove_partial_files, write_bytes
from kaldi_discrim.io.model import save_model
from kaldi_discrim.options import Options, as_flags, flag, spell
from kaldi_discrim.runtime.console import Console, Logged
from kaldi_discrim.training.history import History
from kaldi_discrim.training.state import Checkpoint, State

# N.twin is the cross-validation model. N.memory.npy and N.twin-memory.npy are the two models' optimiser states.
_NUMBERED = re.compile(r"(\d+)\.(?:mdl|twin|memory\.npy|twin-memory\.npy)|objf\.(\d+)\.log")


@dataclass
class Run:
    """The contents of run.json. An iteration is whole once it is listed here."""

    options: dict[str, Any]
    inputs: dict[str, str]  # checksums
    adapted: bool  # whether the features had fMLLR applied
    history: History = field(default_factory=History)

    def differences(self, earlier: "Run") -> list[str]:
        """An option that the earlier release did not have is no difference."""
        names = sorted(self.inputs.keys() | earlier.inputs.keys())
        changed = [name for name in names if self.inputs.get(name) != earlier.inputs.get(name)]
        return [
            *(
                f"{flag(name)} was {spell(earlier.options[name])} and is now {spell(value)}"
                for name, value in self.options.items()
                if earlier.options.get(name, value) != value
            ),
            *(f"{name} changed" for name in changed),
        ]


def load_run(directory: Path) -> Run | None:
    return read_run_file(directory, lambda stored: Run(history=History.from_stored(stored.pop("history")), **stored))


class Experiment:
    def __init__(self, directory: Path) -> None:
        self.directory = directory

    @contextmanager
    def claimed(self, corpus: Corpus) -> Iterator[None]:
        """Makes the directory ours alone. The claim dies with the process, however that ends."""
        inputs = corpus.inputs
        for used in (inputs.data, inputs.lang, inputs.ali, *corpus.lattice_dirs, *corpus.numerator_dirs):
            if self.directory.resolve() == used.resolve():
                raise DiscrimError(f"{self.directory} is one of the inputs, and those are never written to")
        with naming(self.directory):
            (self.directory / "log").mkdir(parents=True, exist_ok=True)
            lock = os.open(self.directory / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise DiscrimError(f"{self.directory} is in use by another run") from None
            except OSError:
                pass  # a file system with no locks
            remove_partial_files(self.directory)
            for leftover in self.directory.glob(".jobs-*"):
                shutil.rmtree(leftover, ignore_errors=True)
            yield
        finally:
            os.close(lock)

    def refuse(self, *signs: str) -> None:
        """Keeps a command out of a directory that another has written."""
        for sign in signs:
            if (self.directory / sign).exists():
                raise DiscrimError(f"{self.directory} is the directory to write, but it has a {sign}. Use a new one")

    @contextmanager
    def claimed_by(self, command: str, corpus: Corpus, options: Options, console: Console) -> Iterator[Logged]:
        """For a command that starts afresh each time. It replaces its own earlier result, and no other."""
        log = self.directory / "log" / f"{command}.log"
        self.refuse(RUN_FILE, "lat.1.gz")
        if not log.exists():
            self.refuse("final.mdl", "structured.mdl")
        with self.claimed(corpus):
            logged = Logged(console, log)
            logged.log(as_flags(asdict(options)))
            if (self.directory / "final.mdl").exists():
                logged.warn(f"the model that {command} left in {self.directory} will be replaced")
            yield logged

    def begin(self, corpus: Corpus, run: Run) -> None:
        """Clears away whatever comes after the iterations that `run` lists, and copies what a decoder needs."""
        done = run.history.next_iteration
        ours = list(self.directory.iterdir()) if (self.directory / RUN_FILE).exists() else []
        self.remove("final.mdl")
        self.save_run(run)
        for path in ours:
            if (match := _NUMBERED.fullmatch(path.name)) and (int(match[1]) if match[1] else int(match[2]) + 1) > done:
                self.remove(path.name)
        self.copy_for_decoding(corpus)
        if done == 0:
            save_model(self.model_path(0), corpus.model)

    def copy_for_decoding(self, corpus: Corpus) -> None:
        sources = {name: corpus.inputs.ali / name for name in (*SETTINGS_FILES, "tree")}
        sources["phones.txt"] = corpus.inputs.lang / "phones.txt"
        for name, source in sources.items():
            if source.exists():
                write_bytes(self.directory / name, read_bytes(source))
            else:
                self.remove(name)
        write_bytes(self.directory / "num_jobs", f"{len(corpus.alignment_files)}\n".encode())

    def copy_transforms(self, corpus: Corpus) -> None:
        """They also show that the model is speaker-adapted. No model here has a final.alimdl that fits it."""
        for stale in (*self.directory.glob("trans.[0-9]*"), self.directory / "final.alimdl"):
            self.remove(stale.name)
        for path in corpus.features.transform_files:
            write_bytes(self.directory / path.name, read_bytes(path))

    def model_path(self, iteration: int) -> Path:
        return self.directory / f"{iteration}.mdl"

    def load(self, iteration: int, corpus: Corpus, *, cv: bool) -> State:
        """The state after that many iterations. What was kept only for a later iteration starts afresh."""
        model = corpus.load_relative(self.model_path(iteration)) if iteration else corpus.model
        main = Checkpoint(model, self._load_optimiser_state(f"{iteration}.memory.npy") if iteration else None)
        path = self.directory / f"{iteration}.twin"
        if not (cv and iteration and path.exists()):
            return State(main, main if cv else None)
        return State(
            main, Checkpoint(corpus.load_relative(path), self._load_optimiser_state(f"{iteration}.twin-memory.npy"))
        )

    def _load_optimiser_state(self, name: str) -> Floats | None:
        with naming(path := self.directory / name):
            try:
                return np.load(path, allow_pickle=False) if path.exists() else None
            except (ValueError, EOFError):
                raise FormatError("it is damaged") from None

    def save_iteration(self, run: Run, state: State, line: str) -> None:
        done = run.history.next_iteration
        for checkpoint, model_name, state_name in ((state.main, "mdl", "memory"), (state.cv, "twin", "twin-memory")):
            if checkpoint:
                save_model(self.directory / f"{done}.{model_name}", checkpoint.model)
            if checkpoint and checkpoint.optimiser_state is not None:
                np.save(buffer := BytesIO(), checkpoint.optimiser_state)
                write_bytes(self.directory / f"{done}.{state_name}.npy", buffer.getvalue())
        write_bytes(self.directory / f"objf.{done - 1}.log", f"{line}\n".encode())
        self.save_run(run)
        for name in ("twin", "memory.npy", "twin-memory.npy"):
            self.remove(f"{done - 1}.{name}")

    def save_run(self, run: Run) -> None:
        history = run.history.as_stored()
        write_bytes(self.directory / RUN_FILE, encode_run_file({**asdict(run), "history": history}))
        rows = history["iterations"]
        write_bytes(self.directory / "progress.jsonl", "".join(json.dumps(row) + "\n" for row in rows).encode())

    def finish(self, iteration: int, report: str) -> None:
        write_bytes(self.directory / "report.html", report.encode("utf-8", "backslashreplace"))
        write_bytes(self.directory / "final.mdl", read_bytes(self.model_path(iteration)))

    def remove(self, name: str) -> None:
        with naming(self.directory / name):
            (self.directory / name).unlink(missing_ok=True)
