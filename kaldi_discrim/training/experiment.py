"""The directory that `train` writes: its models, and what a rerun needs in order to continue."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from kaldi_discrim.arrays import Floats
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.model import FMPE, MODEL, OCCUPANCIES, VTS_OPTIONS
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.dirs.pending import Pending
from kaldi_discrim.dirs.run_file import RUN_FILE, encode_run_file, read_run_file
from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.formats.fmpe import read_fmpe, write_fmpe
from kaldi_discrim.formats.model import write_model
from kaldi_discrim.io.files import digest, load, naming
from kaldi_discrim.options import flag, spell
from kaldi_discrim.training.history import RunHistory
from kaldi_discrim.training.output import copy_adaptation_models, copy_settings, copy_transforms
from kaldi_discrim.training.state import Checkpoint, State

REPORT, _PROGRESS = "report.html", "progress.jsonl"

# N.twin is the cross-validation model. N.memory.npy and N.twin-memory.npy are the two models' optimiser states.
_STATE_SUFFIXES = ("twin", "twin-fmpe", "memory.npy", "twin-memory.npy")

# The file suffixes of a checkpoint's model, optimiser state and fMPE transform.
_MAIN, _CV = ("mdl", "memory.npy", "fmpe"), ("twin", "twin-memory.npy", "twin-fmpe")


def files_of(iteration: int) -> list[str]:
    """Returns the names of N.mdl and of all the files that may be written with it."""
    return [*_model_files(iteration), *_state_files(iteration), f"objf.{iteration - 1}.log"]


def _model_files(stem: int | str) -> list[str]:
    """Returns the names of the model and the fMPE transform, which a decoder reads. Only --fmpe writes the second."""
    return [f"{stem}.mdl", f"{stem}.fmpe"]


def _state_files(iteration: int) -> list[str]:
    return [f"{iteration}.{suffix}" for suffix in _STATE_SUFFIXES]


def replaced_by_training(directory: Path, first: int, last: int) -> Iterator[str]:
    """Yields the names in `directory` that training from model `first` to model `last` may overwrite."""
    yield from (RUN_FILE, _PROGRESS, REPORT)
    for path in directory.glob("*.mdl"):
        if path.stem.isdecimal() and first < int(path.stem) <= last:
            yield from files_of(int(path.stem))


@dataclass
class Run:
    """The contents of run.json. An iteration is whole once it is listed here."""

    options: dict[str, Any]
    inputs: dict[str, str]  # checksums
    adapted: bool  # whether the features had fMLLR applied
    recipe: int = 1  # the version of the default recipe when it began
    history: RunHistory = field(default_factory=RunHistory)
    outputs: dict[str, str] = field(default_factory=dict)  # checksums of the files written, by name

    def differences(self, earlier: "Run") -> list[str]:
        """Lists the options and inputs that changed, ignoring options that the earlier release did not have."""
        names = sorted(self.inputs.keys() | earlier.inputs.keys())
        changed = [name for name in names if self.inputs.get(name) != earlier.inputs.get(name)]
        return [*earlier.changed_options(self.options), *(f"{name} changed" for name in changed)]

    def changed_options(self, options: Mapping[str, Any]) -> list[str]:
        """Describes each option that this run has with another value. A name such as <src-dir> holds a checksum."""
        return [
            f"{name} changed"
            if name.startswith("<")
            else f"{flag(name)} was {spell(self.options[name])} and is now {spell(value)}"
            for name, value in options.items()
            if self.options.get(name, value) != value
        ]


def another_run(directory: Path, differences: list[str]) -> str:
    return f"{directory} holds another run: {'; '.join(differences)}"


def refuse_another_run(directory: Path, differences: list[str]) -> None:
    if differences:
        raise DiscrimError(
            f"{another_run(directory, differences)}.\nUse a new directory, or --stage 0 to overwrite this one"
        )


def load_run(directory: Path) -> Run | None:
    return read_run_file(directory, lambda stored: Run(history=RunHistory.from_stored(stored.pop("history")), **stored))


class Experiment:
    """Publishes each iteration as it ends, unless that would spoil a finished result, which stays until the last."""

    def __init__(self, out: Output, run: Run) -> None:
        self.directory, self._out, self._run = out.directory, out, run
        self._files = Pending(out)
        self._holds_back = False
        self._superseded: list[str] = []  # the files of an earlier run's iterations that no longer count
        self._extends = False  # whether it only adds iterations, so that the earlier final.mdl can stay until the end

    def take_over(self, stage: int | None, num_iters: int) -> None:
        """Loads the iterations of the directory's earlier run that are still valid. It changes no file."""
        run, console = self._run, self._out.console
        afresh = stage is not None and stage <= 0
        try:
            earlier = load_run(self.directory)
        except DiscrimError:
            if not afresh:
                raise
            earlier = None
        if earlier is None:
            run.history.rewind(min(max(stage or 0, 0), num_iters))
            return

        if (differences := run.differences(earlier)) and not afresh:
            if stage is None:
                refuse_another_run(self.directory, differences)
            console.warn(another_run(self.directory, differences))
        reached = earlier.history.next_iteration
        if not afresh:
            run.history, run.outputs = earlier.history, dict(earlier.outputs)
            run.history.rewind(min(reached if stage is None else stage, num_iters))
            self._distrust_changed_files(may_go_back=stage is None)
        done = run.history.next_iteration
        self._superseded = [name for later in range(done + 1, reached + 1) for name in files_of(later)]
        if not differences and num_iters >= reached:
            self._adopt_bookkeeping(earlier)
            self._extends = done == reached > 0

    def _distrust_changed_files(self, may_go_back: bool) -> None:
        """Drops iterations from the history if a file that they need is missing or has been replaced."""
        run, history, warn = self._run, self._run.history, self._out.console.warn
        first, done = history.first, history.next_iteration
        models = {name: iteration for iteration in range(first, done + 1) for name in _model_files(iteration)}
        changed = [name for name in (*models, *_state_files(done)) if name in run.outputs and not self._is_intact(name)]
        needed = {*_model_files(history.best_model()), *_model_files(done), *_state_files(done)}
        for name in changed:
            if (self.directory / name).exists():
                warn(f"{self.directory / name} is not the file that this run wrote, so it does not count as its result")
            elif name in needed and may_go_back:
                warn(f"{self.directory / name} is missing, so it will be trained again")
        if not needed.intersection(changed):
            return
        if not may_go_back:
            history.start_at(done)
        elif any(name.endswith(_STATE_SUFFIXES) for name in run.outputs):  # only the last state is kept
            history.rewind(first)
        else:
            history.rewind(max(first, models[changed[0]] - 1))

    def _adopt_bookkeeping(self, earlier: Run) -> None:
        """Exempts from backup the files that a continued run will write again, such as run.json."""
        self._out.adopt(RUN_FILE, _PROGRESS)
        if self._checksum(REPORT) == earlier.outputs.get(REPORT, ""):
            self._out.adopt(REPORT)
        history = self._run.history
        for final, best in zip(_model_files("final"), _model_files(history.best_model()), strict=True):
            if history.iterations and self._checksum(final) == self._checksum(best):
                self._out.adopt(final)  # a copy of a file that stays

    def _checksum(self, name: str) -> str | None:
        return digest(self._files.path(name)) if self._files.will_have(name) else None

    def _is_intact(self, name: str) -> bool:
        return self._checksum(name) == self._run.outputs[name]

    def _record(self, *names: str) -> None:
        self._run.outputs |= {name: checksum for name in names if (checksum := self._checksum(name))}

    def begin(self, corpus: Corpus, start: Checkpoint) -> None:
        """Clears away the earlier result and the superseded iterations, and copies what a decoder needs."""
        out, run, done = self._files, self._run, self._run.history.next_iteration
        self._holds_back = (self.directory / MODEL).exists() and not self._extends
        if self._holds_back:
            self._out.console.say(f"{self.directory} keeps its earlier models until this run has finished.")
        if done == 0:
            self._save(0, start, _MAIN)
        if not self._extends:
            out.remove_all((MODEL, REPORT))
        of_another_model = () if run.history.iterations else (OCCUPANCIES, VTS_OPTIONS)
        for name in (*self._superseded, *of_another_model):
            run.outputs.pop(name, None)
            if not self._out.input_using(name):
                out.remove(name)
        copy_settings(out, corpus)
        if corpus.adapted or not run.history.iterations:
            copy_adaptation_models(out, corpus)
        if not (run.history.iterations or corpus.adapted):  # another system's transforms would mislead a decoder
            copy_transforms(out, corpus)
        self._record(*_model_files(done))
        if run.history.iterations:  # a run file of version 1 does not list them
            self._record(*(name for name in _state_files(done) if name not in run.outputs))
        self._save_progress()

    def model_path(self, iteration: int) -> Path:
        return self.directory / f"{iteration}.mdl"

    def load(self, iteration: int, corpus: Corpus, *, cv: bool) -> State:
        """Loads the state after `iteration` iterations. Missing optimiser or cross-validation state restarts."""
        main = self._load(iteration, corpus, _MAIN)
        if not (cv and (self.directory / f"{iteration}.twin").exists()):
            return State(main, main if cv else None)
        return State(main, self._load(iteration, corpus, _CV))

    def _load(self, iteration: int, corpus: Corpus, suffixes: tuple[str, str, str]) -> Checkpoint:
        model_name, state_name, fmpe_name = (f"{iteration}.{suffix}" for suffix in suffixes)
        model = corpus.load_relative(self.directory / model_name)
        fmpe = load(self.directory / fmpe_name, read_fmpe) if self._run.options["fmpe"] else None
        if fmpe and fmpe.dim != model.gmms.dim:
            raise DiscrimError(f"{self.directory / fmpe_name} is for other features than {corpus.model_path}")
        return Checkpoint(model, self._load_optimiser_state(state_name), fmpe)

    def _load_optimiser_state(self, name: str) -> Floats | None:
        with naming(path := self.directory / name):
            try:
                return np.load(path, allow_pickle=False) if path.exists() else None
            except (ValueError, EOFError):
                raise FormatError("it is damaged") from None

    def _save(self, iteration: int, checkpoint: Checkpoint, suffixes: tuple[str, str, str]) -> None:
        model_name, state_name, fmpe_name = (f"{iteration}.{suffix}" for suffix in suffixes)
        if checkpoint.fmpe:  # first, so that the model is never seen without it
            self._files.save(fmpe_name, write_fmpe, checkpoint.fmpe)
            self._record(fmpe_name)
        else:  # another run's transform would be applied to this model
            self._files.remove(fmpe_name)
        self._files.save(model_name, write_model, checkpoint.model)
        self._record(model_name)
        if checkpoint.optimiser_state is not None:
            np.save(buffer := BytesIO(), checkpoint.optimiser_state)
            self._files.write(state_name, buffer.getvalue())
            self._record(state_name)

    def save_iteration(self, state: State, line: str) -> None:
        out, done = self._files, self._run.history.next_iteration
        self._save(done, state.main, _MAIN)
        if state.cv:
            self._save(done, state.cv, _CV)
        out.write(f"objf.{done - 1}.log", f"{line}\n".encode())
        spent = [name for name in _state_files(done - 1) if name in self._run.outputs and self._is_intact(name)]
        for name in spent:
            del self._run.outputs[name]
        self._out.adopt(*(name for name in spent if not out.is_new(name)))
        out.remove_all(spent)
        self._save_progress()

    def _save_progress(self) -> None:
        if not self._holds_back:
            self._save_run()
            self._files.commit()
            self._out.adopt(RUN_FILE, _PROGRESS)

    def _save_run(self) -> None:
        history = self._run.history.as_stored()
        self._files.write(RUN_FILE, encode_run_file({**asdict(self._run), "history": history}))
        self._files.write(_PROGRESS, "".join(json.dumps(row) + "\n" for row in history["iterations"]).encode())

    def finish(self, report: str) -> None:
        model, fmpe = (self._files.path(name) for name in _model_files(self._run.history.best_model()))
        for best in (model, fmpe):
            if best.name in self._run.outputs and not self._is_intact(best.name):
                raise DiscrimError(f"another program has changed {best}. The same command will train it again")
        page = report.encode("utf-8", "backslashreplace")
        self._run.outputs[REPORT] = xxhash.xxh3_128_hexdigest(page)
        self._save_run()
        self._files.write(REPORT, page)
        if self._run.options["fmpe"]:
            self._files.copy(fmpe, FMPE)
        self._files.copy(model, MODEL)
        self._files.commit()
