"""One pass of forced alignment over a data directory."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from kaldi_discrim.arrays import row_of
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.formats.alignment import write_alignment
from kaldi_discrim.formats.lattice import write_lattice
from kaldi_discrim.io.files import digest
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.io.text import read_integer_rows
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.options import option
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner
from kaldi_discrim.steps.search.ctm import CTM_FILES, CtmWriter
from kaldi_discrim.steps.search.jobs import Outcome, SplitOptions, Tally, run_task
from kaldi_discrim.steps.search.lattices import LATTICES
from kaldi_discrim.steps.search.system import System, SystemPaths

ALIGNMENTS = "ali.{}.gz"
_LANG_FILES = ("L.fst", "words.txt", "phones.txt", "oov.int", "phones/optional_silence.csl", "phones/align_lexicon.int")


@dataclass(frozen=True, kw_only=True)
class AlignmentOptions(AlignerOptions):
    boost_silence: float = option(1.0, "multiply the likelihoods of the optional silence by this", above=0)
    ctm: bool = option(False, "also write the times of words and phones, to words.ctm and phones.ctm")
    lattices: bool = option(False, "also write numerator lattices, with the other pronunciations and silences")
    lattice_beam: float = option(7.0, "with --lattices: keep the phone sequences that are within this beam", at_least=0)


@dataclass(frozen=True)
class AlignmentTask:
    system: SystemPaths
    lang: str
    options: AlignmentOptions

    unit: ClassVar[str] = "utterance"

    @property
    def files(self) -> list[str]:
        lattices = [LATTICES] if self.options.lattices else []
        return [ALIGNMENTS, *lattices, *(CTM_FILES if self.options.ctm else [])]

    def open(self) -> Callable[[str], Outcome]:
        system, lang, options = System(self.system), Lang(Path(self.lang)), self.options
        transitions = system.model.transitions
        aligner = ForcedAligner(lang, system.directory, transitions, options)
        compensation = system.compensation(_with_silence_boosted(system.model, lang, options.boost_silence))
        ctm = CtmWriter(system.data, lang, transitions) if options.ctm else None

        def align_one(key: str) -> Outcome:
            words = lang.word_ids(system.data.transcript(key))
            scores = compensation.scores(system.features(key), lambda rough: aligner.align(rough, words).alignment)
            aligned = aligner.align(scores, words, options.lattice_beam if options.lattices else None)
            entries = {ALIGNMENTS: encode_entry(key, aligned.alignment, write_alignment)}
            if aligned.lattice:
                entries[LATTICES] = encode_entry(key, aligned.lattice, write_lattice)
            if ctm:
                entries |= ctm.entries(key, aligned.alignment)
            return Outcome(entries, len(scores), aligned.log_likelihood, retried=aligned.retried)

        return align_one


def make_alignments(
    system: System, lang: Lang, jobs: list[list[str]], out: Output, alignment: AlignmentOptions, options: SplitOptions
) -> Tally:
    task = AlignmentTask(system.paths, str(lang.directory), AlignmentOptions.sharing(alignment))
    lang_files = fingerprint.of_files("lang", [lang.directory / name for name in _LANG_FILES])
    sources = system.checksums(asdict(task.options), lang_files, digest(system.directory / "tree"))
    inputs = f"{system.data.directory}, {lang.directory} and {system.directory}"
    return run_task(task, jobs, sources, out, options, "Aligning", inputs)


def _with_silence_boosted(model: Model, lang: Lang, boost: float) -> Gmms:
    gmms, transitions = model.gmms, model.transitions
    if boost == 1:
        return gmms
    phones = [phone for row in read_integer_rows(lang.directory / "phones/optional_silence.csl") for phone in row]
    is_silence = np.isin(row_of(gmms.offsets), transitions.pdf[np.isin(transitions.phone, phones)])
    return replace(gmms, weights=np.where(is_silence, boost * gmms.weights, gmms.weights))
