"""The inputs of a training run, opened and checked against each other."""

from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import Ints
from kaldi_discrim.checks.inputs import check_lattices, check_transcripts
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ALIGNMENT_MODEL, VTS_OPTIONS, ModelDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.stages import Lda
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.lattice.graph import Spans
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import MAX_UNKNOWN, UnknownWordOptions


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Options):
    forward_backward: str = option(
        "fixed",
        "how arcs are scored: fixed keeps the lattice's state alignments, as Kaldi does; exact-match re-aligns the "
        "states within each phone; full-search also moves the phone boundaries",
        choices=("fixed", "exact-match", "full-search"),
    )
    time_margin: int = option(1, "full-search: how many frames a phone boundary may move", at_least=0, at_most=10)
    num_lats: str | None = option(None, "a directory of numerator lattices, to use in place of the alignments")
    add_reference: bool = option(False, "add the alignment to each lattice that lacks its word sequence")
    beam: float | None = option(None, "prune the lattices to this beam before training", at_least=0)
    lm: str | None = option(None, "a G.fst whose costs replace the lattices' language model costs")
    lattice_lm: str | None = option(
        None,
        "the G.fst that made the lattices, for --lm and --add-reference; "
        "by default the one in <denlat-dir>, or else a unigram of the "
        "transcripts",
    )
    extra_lats: str | None = option(None, "more directories of denominator lattices, separated by commas")
    combine_lats: str = option(
        "sum",
        "with --extra-lats: sum the statistics of each set of lattices, or merge the sets into one lattice per "
        "utterance",
        choices=("sum", "merge"),
    )


@dataclass(frozen=True)
class Inputs:
    data: Path
    lang: Path
    ali: Path
    denlats: Path | None = None  # without them, each alignment stands for its utterance's lattice

    def __str__(self) -> str:
        *others, last = filter(None, (self.data, self.ali, self.denlats))
        return f"{', '.join(map(str, others))} and {last}"


@dataclass(frozen=True)
class Job:
    """One file of lattices."""

    path: Path
    progress: float  # how far through the corpus it lies, from 0 to 1


class Corpus:
    def __init__(self, inputs: Inputs, options: LatticeOptions) -> None:
        self.inputs, self.options = inputs, options
        self.data, self.lang = DataDirectory.open(inputs.data), Lang(inputs.lang)
        self.alignment_files = job_files(inputs.ali, ALIGNMENTS)
        self.model_dir = ModelDirectory(inputs.ali)
        self.model_path, self.model = self.model_dir.model_path, self.model_dir.model

        self.lattice_dirs = [Path(name) for name in (inputs.denlats, *(options.extra_lats or "").split(",")) if name]
        self.numerator_dirs = [Path(options.num_lats)] if options.num_lats else []
        for directory in (inputs.ali, *self.lattice_dirs, *self.numerator_dirs):
            self.lang.check_phones(directory)
        self.lang.check_model(self.model.transitions, self.model_path)
        if options.forward_backward != "fixed" and not self.model.transitions.topology.has_one_pdf_per_state:
            raise DiscrimError(f"{self.model_path} has separate pdfs for self-loops: use --forward-backward fixed")

        sets = [job_files(directory, LATTICES) for directory in self.lattice_dirs] or [self.alignment_files]
        self.numerator_files = [path for found in self.numerator_dirs for path in job_files(found, LATTICES)]
        self.summed_sets, self.merged_sets = (sets, []) if options.combine_lats == "sum" else (sets[:1], sets[1:])
        self.jobs = [Job(path, (i + 0.5) / len(paths)) for paths in self.summed_sets for i, path in enumerate(paths)]

        self.adapted = any(inputs.ali.glob("trans.[0-9]*"))
        if (inputs.ali / ALIGNMENT_MODEL).exists() and not self.adapted:
            raise DiscrimError(
                f"{self.model_path} is speaker-adapted, as {ALIGNMENT_MODEL} beside it shows, but there is no "
                f"{inputs.ali / 'trans.1'}. Align with steps/align_fmllr.sh"
            )
        self.features = self.model_dir.features(self.data, inputs.ali if self.adapted else None)

    def check(self, console: Console, *, reads_words: bool, noisy: bool = False) -> None:
        """Tests on a sample that the text, the lattices and the features belong together. Cluster jobs need not."""
        if (record := self.inputs.ali / VTS_OPTIONS).exists() and not noisy:
            console.warn(f"{record} says that the model needs VTS to suit this speech, but this run is without it")
        if not self.inputs.denlats:
            return
        limit = self.options.max_unknown if isinstance(self.options, UnknownWordOptions) else MAX_UNKNOWN
        check_transcripts(self.data, self.lang, console, limit, reads_words=reads_words)
        for files in filter(None, (*self.summed_sets, *self.merged_sets)):
            check_lattices(files, self.features, self.lang, self.model, console, reads_words=reads_words, noisy=noisy)
        if self.numerator_files:  # only their phones are ever used
            files = self.numerator_files
            check_lattices(files, self.features, self.lang, self.model, console, reads_words=False, noisy=noisy)

    @property
    def num_utterances(self) -> int:
        """The number of utterances, counted once for each set of lattices that is summed."""
        return len(self.data.features) * len(self.summed_sets)

    def with_lda(self, lda: Lda) -> "Corpus":
        """Returns the same corpus with `lda` in place of the model's deltas or LDA."""
        other = copy(self)
        other.features = self.features.replacing(self.features.stages[1], lda, len(lda.matrix))
        return other

    def word_times(self, key: str, alignment: Ints) -> Spans:
        """Returns the frames that each of an utterance's words spans in its alignment."""
        return self.lang.word_times(self.lang.word_ids(self.data.transcript(key)), alignment, self.model.transitions)

    def load_relative(self, path: Path) -> Model:
        """Loads a model, and checks that it differs from the starting model only in its parameters' values."""
        model, ours = load_model(path), self.model
        same_gaussians = np.array_equal(model.gmms.offsets, ours.gmms.offsets) and model.gmms.dim == ours.gmms.dim
        same_kind = type(model.gmms) is type(ours.gmms) and all(
            np.array_equal(getattr(model.gmms, name, 0), getattr(ours.gmms, name, 0))
            for name in ("classes", "transforms")
        )
        if not (same_gaussians and same_kind and np.array_equal(model.transitions.states, ours.transitions.states)):
            raise DiscrimError(f"{path} does not have the same states and Gaussians as {self.model_path}")
        return model

    def lattice_lm(self, directory: Path) -> Path | None:
        """Returns the G.fst that made a directory's lattices, or None if it must be rebuilt from the transcripts."""
        if self.options.lattice_lm and directory == self.inputs.denlats:
            return Path(self.options.lattice_lm)
        names = self.lang.name, self.inputs.lang.resolve().name  # earlier versions named the copy after a link's target
        return next(filter(Path.exists, (directory / name / "G.fst" for name in names)), None)
