"""Aligns a data directory with its transcripts, as steps/align_si.sh and steps/align_fmllr.sh do."""

from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.checks.inputs import check_transcripts
from kaldi_discrim.dirs.job_files import ALIGNMENTS
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.vts import VtsOptions, record_vts
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.adaptation import AdaptationOptions, adapt_to_transcripts, check_adaptable
from kaldi_discrim.passes.alignments import AlignmentOptions, AlignmentPass
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, plan_jobs, run_pass
from kaldi_discrim.passes.timed_alignments import TimedAlignments, TimedOptions
from kaldi_discrim.passes.training_graphs import TrainingGraphOptions
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool


@dataclass(frozen=True, kw_only=True)
class AlignOptions(Options):
    alignment: AlignmentOptions = nested(AlignmentOptions(), "alignment")
    final_beam: float | None = option(None, "another --beam for the last pass, after any that fMLLR needs", above=0)
    timed: TimedOptions = nested(TimedOptions(), "times and scores")
    graphs: TrainingGraphOptions = nested(TrainingGraphOptions(), "alignment")
    adaptation: AdaptationOptions = nested(AdaptationOptions(), "speaker adaptation")
    noise: VtsOptions = nested(VtsOptions(), "noise")
    running: SplitOptions = nested(SplitOptions(), "running")

    @property
    def of_last_pass(self) -> AlignmentOptions:
        search = self.alignment.search
        beam = self.final_beam or search.beam
        retry_beam = search.retry_beam if search.retry_beam > beam else 0.0
        ctm = self.alignment.ctm and not self.timed.recording_ctm  # whose files have the same names
        return replace(self.alignment, ctm=ctm, search=replace(search, beam=beam, retry_beam=retry_beam))


def align(
    data: Path,
    lang_dir: Path,
    src_dir: Path,
    directory: Path,
    options: AlignOptions,
    console: Console,
    *,
    only: Container[str] | None = None,
) -> PassTotals:
    """Aligns all the utterances, or `only` some."""
    lang, model_dir = Lang(lang_dir), ModelDirectory(src_dir)
    source = ModelAndData.open(model_dir, data, options.adaptation.transform_dir, options.noise)
    model_dir.check(lang)
    model_dir.warn_of_network(console)
    check_transcripts(source.data, lang, console, options.running.max_unknown)
    if options.alignment.ctm:
        source.data.frame_shift()  # so that a fault in it shows before any work
    timed = TimedAlignments(source, lang, options.timed) if options.timed.wanted else None
    if adapts := options.adaptation.adapts(source, console):
        check_adaptable(source.with_model(model_dir.adaptation_model))

    stored_graphs = options.graphs.stored_in(src_dir, console)
    task = AlignmentPass(source, lang, options.alignment, stored_graphs, options.graphs.write_graphs)
    inputs = [*source.paths, lang_dir, *options.noise.paths]
    with claim_result("align", directory, console, inputs=inputs, replaces=[ALIGNMENTS.format(1)]) as out:
        jobs = plan_jobs(source.data, options.running.nj, out, task.files)
        jobs = [[key for key in keys if only is None or key in only] for keys in jobs]
        if adapts:
            source = adapt_to_transcripts(task, jobs, out, options.adaptation.estimation, options.running)
        totals = run_pass(replace(task, source=source, options=options.of_last_pass), jobs, out, options.running)
        if timed:
            archives = [out.path(ALIGNMENTS.format(job)) for job in range(1, len(jobs) + 1)]
            with Pool(options.running.num_threads) as pool:
                timed.add(source, archives, totals.count, pool, out.console)
            timed.write_files(out, totals.skipped)
        model_dir.copy_to(out)
        out.copy(lang_dir / "phones.txt", "phones.txt")
        source.write_transforms(out, jobs)
        record_vts(out, source.vts)
    if timed:
        timed.write_textgrids(out.console)
    retried = f"; {totals.retried:,} needed the retry beam" if totals.retried else ""
    out.console.say(f"Aligned {totals}{retried}. Wrote {directory}.")
    return totals
