"""Aligns a data directory with its transcripts, as steps/align_si.sh does."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import row_of
from kaldi_discrim.cache import fingerprint
from kaldi_discrim.dirs.checks import check_transcripts
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.io.alignment import write_alignment
from kaldi_discrim.io.files import digest
from kaldi_discrim.io.lattice import write_lattice
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.io.text import read_integer_rows
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner
from kaldi_discrim.steps.search.ctm import CTM_FILES, CtmWriter
from kaldi_discrim.steps.search.jobs import Outcome, SplitOptions, Tally, run_task
from kaldi_discrim.steps.search.system import System, SystemPaths

_ALIGNMENTS, _LATTICES = "ali.{}.gz", "lat.{}.gz"
_MODEL_FILES = ("tree", "final.mdl", "final.occs", "final.alimdl", "full.mat", *SETTINGS_FILES)
_LANG_FILES = ("L.fst", "words.txt", "phones.txt", "oov.int", "phones/optional_silence.csl", "phones/align_lexicon.int")


@dataclass(frozen=True, kw_only=True)
class AlignmentOptions(AlignerOptions):
    boost_silence: float = option(1.0, "multiply the likelihoods of the optional silence by this", above=0)
    ctm: bool = option(False, "also write the times of words and phones, to words.ctm and phones.ctm")
    lattices: bool = option(False, "also write numerator lattices, with the other pronunciations and silences")
    lattice_beam: float = option(7.0, "with --lattices: keep the phone sequences that are within this beam", at_least=0)


@dataclass(frozen=True, kw_only=True)
class AlignOptions(SplitOptions, AlignmentOptions):
    transform_dir: str | None = option(None, "a directory of fMLLR transforms, for a speaker-adapted model")


@dataclass(frozen=True)
class AlignmentTask:
    system: SystemPaths
    lang: str
    options: AlignmentOptions

    @property
    def files(self) -> list[str]:
        lattices = [_LATTICES] if self.options.lattices else []
        return [_ALIGNMENTS, *lattices, *(CTM_FILES if self.options.ctm else [])]

    def open(self) -> Callable[[str], Outcome]:
        system, lang, options = System(self.system), Lang(Path(self.lang)), self.options
        transitions = system.model.transitions
        aligner = ForcedAligner(lang, system.directory, transitions, options)
        scores_of = system.scores(_with_silence_boosted(system.model, lang, options.boost_silence))
        ctm = CtmWriter(system.data, lang, transitions) if options.ctm else None

        def align_one(key: str) -> Outcome:
            words, scores = lang.word_ids(system.data.transcript(key)), scores_of(key)
            aligned = aligner.align(scores, words, options.lattice_beam if options.lattices else None)
            entries = {_ALIGNMENTS: encode_entry(key, aligned.alignment, write_alignment)}
            if aligned.lattice:
                entries[_LATTICES] = encode_entry(key, aligned.lattice, write_lattice)
            if ctm:
                entries |= ctm.entries(key, aligned.alignment)
            return Outcome(entries, len(scores), aligned.log_likelihood, retried=aligned.retried)

        return align_one


def align(data: Path, lang_dir: Path, src_dir: Path, directory: Path, options: AlignOptions, console: Console) -> Tally:
    system = System(SystemPaths(str(data), str(src_dir / "final.mdl"), str(src_dir), options.transform_dir))
    lang = Lang(lang_dir)
    lang.check_phones(src_dir)
    check_transcripts(system.data, lang, console)
    if system.lacks_transforms:
        console.warn(f"{system.model_path} was trained on speaker-adapted features, but there is no --transform-dir")

    task = AlignmentTask(system.paths, str(lang_dir), AlignmentOptions.sharing(options))
    lang_files = fingerprint.of_files("lang", [lang_dir / name for name in _LANG_FILES])
    sources = system.checksums(asdict(task.options), lang_files, digest(src_dir / "tree"))
    jobs = split(system.data, options.nj)
    with claim_output("align", directory, console, inputs=[*system.inputs, lang_dir], replaces=["ali.1.gz"]) as out:
        tally = run_task(task, jobs, sources, out, options, "Aligning", f"{data}, {lang_dir} and {src_dir}")
        out.mirror(src_dir, _MODEL_FILES)
        out.copy(lang_dir / "phones.txt", "phones.txt")
        system.write_transforms(out, jobs)
        retried = f"; {tally.retried:,} needed the retry beam" if tally.retried else ""
        out.console.say(f"Aligned {tally}{retried}. Wrote {directory}.")
    return tally


def _with_silence_boosted(model: Model, lang: Lang, boost: float) -> Gmms:
    gmms, transitions = model.gmms, model.transitions
    if boost == 1:
        return gmms
    phones = [phone for row in read_integer_rows(lang.directory / "phones/optional_silence.csl") for phone in row]
    is_silence = np.isin(row_of(gmms.offsets), transitions.pdf[np.isin(transitions.phone, phones)])
    return replace(gmms, weights=np.where(is_silence, boost * gmms.weights, gmms.weights))
