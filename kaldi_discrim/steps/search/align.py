"""Aligns a data directory with its transcripts, as steps/align_si.sh and steps/align_fmllr.sh do."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.adaptation import ADAPTATION_FILES, adaptation_model, alignment_model
from kaldi_discrim.dirs.checks import check_transcripts
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output, claim_output
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.noise import VtsOptions, record_vts
from kaldi_discrim.steps.search.alignments import ALIGNMENTS, AlignmentOptions, make_alignments
from kaldi_discrim.steps.search.jobs import SplitOptions, Tally
from kaldi_discrim.steps.search.system import System, SystemPaths
from kaldi_discrim.steps.search.transforms import AdaptationOptions, Evidence, check_adaptable, estimate_transforms

_MODEL_FILES = ("tree", "final.mdl", "final.occs", *ADAPTATION_FILES, "full.mat", *SETTINGS_FILES)


@dataclass(frozen=True, kw_only=True)
class AlignOptions(SplitOptions, VtsOptions, AdaptationOptions, AlignmentOptions):
    pass


def align(data: Path, lang_dir: Path, src_dir: Path, directory: Path, options: AlignOptions, console: Console) -> Tally:
    noise = VtsOptions.sharing(options)
    system = System(SystemPaths(str(data), str(src_dir / "final.mdl"), str(src_dir), options.transform_dir, noise))
    lang = Lang(lang_dir)
    lang.check_phones(src_dir)
    check_transcripts(system.data, lang, console)
    if adapts := options.adapts(system, console):
        system.check_without_vts()
        check_adaptable(system.with_model(adaptation_model(system.model_path)))

    jobs, inputs = split(system.data, options.nj), [*system.inputs, lang_dir]
    with claim_output("align", directory, console, inputs=inputs, replaces=[ALIGNMENTS.format(1)]) as out:
        if adapts:
            system = system.with_model(system.model_path, _adapt(system, lang, jobs, out, options))
        tally = make_alignments(system, lang, jobs, out, options, options)
        out.mirror(src_dir, _MODEL_FILES)
        out.copy(lang_dir / "phones.txt", "phones.txt")
        system.write_transforms(out, jobs)
        record_vts(out, system.vts)
        retried = f"; {tally.retried:,} needed the retry beam" if tally.retried else ""
        out.console.say(f"Aligned {tally}{retried}. Wrote {directory}.")
    return tally


def _adapt(system: System, lang: Lang, jobs: list[list[str]], out: Output, options: AlignOptions) -> Path:
    """Aligns the features as they are, and returns a directory of the transforms that those alignments give."""
    unadapted = system.with_model(alignment_model(system.model_path))
    with out.stage("fmllr/ali") as first:
        make_alignments(unadapted, lang, jobs, first, replace(options, ctm=False, lattices=False), options)
    with out.stage("fmllr/trans") as second:
        evidence = Evidence(unadapted.paths, str(first.directory), acwt=None)
        estimate_transforms(adaptation_model(system.model_path), evidence, lang, jobs, second, options)
    return second.directory
