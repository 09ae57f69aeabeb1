"""Makes the denominator lattices of discriminative training, as steps/make_denlats.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.checks.inputs import check_transcripts
from kaldi_discrim.dirs.graph import GRAPH_FILE, GraphDirectory
from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.language_model import load_language_model, unigram_of_transcripts
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.output import DirectoryWriter
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst
from kaldi_discrim.graph.hmms import TransitionOptions
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.graph import GraphPlan, write_graph
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.passes.lattices import LatticePass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, plan_jobs, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.decoder import BeamOptions

# These are Kaldi's defaults, except that the lattice beam is 8 and not 7, which costs no more time, and that a
# unigram's graph needs fewer states kept active.
DENLAT_BEAMS = BeamOptions(acwt=0.1, lattice_beam=8.0, min_active=20, max_active=5000, max_mem=20_000_000)

_GRAPH_FOLDER = Path("dengraph")


@dataclass(frozen=True, kw_only=True)
class DenlatOptions(Options):
    search: BeamOptions = nested(DENLAT_BEAMS, "search")
    lm: str | None = option(None, "a G.fst or an ARPA file; by default a unigram of the transcripts")
    transform_dir: str | None = option(None, "a directory of fMLLR transforms, for a speaker-adapted model")
    noise: VtsOptions = nested(VtsOptions(), "noise")
    running: SplitOptions = nested(SplitOptions(), "running")


def make_denlats(
    data: Path, lang_dir: Path, src_dir: Path, directory: Path, options: DenlatOptions, console: Console
) -> PassTotals:
    lang, model_dir = Lang(lang_dir), ModelDirectory(src_dir)
    source = ModelAndData.open(model_dir, data, options.transform_dir, options.noise)
    model_dir.check(lang)
    model_dir.warn_of_network(console)
    if source.lacks_transforms:
        raise DiscrimError(
            f"{source.model_path} was trained on speaker-adapted features: give the directory of the alignments, which "
            "has their transforms, as --transform-dir"
        )
    inputs = [*source.paths, lang_dir, *options.noise.paths]
    if options.lm:
        inputs.append(Path(options.lm))
        grammar = load_language_model(Path(options.lm), lang, console).fst
    else:
        check_transcripts(source.data, lang, console, options.running.max_unknown)
        grammar = unigram_of_transcripts(source.data, lang).fst

    with claim_result("make-denlats", directory, console, inputs=inputs, replaces=[LATTICES.format(1)]) as out:
        jobs = plan_jobs(source.data, options.running.nj, out, [LATTICES])
        name = options.lm or f"the unigram of {data / 'text'}"
        write_graph(GraphPlan(lang, model_dir, grammar, TransitionOptions(), name), out, folder=_GRAPH_FOLDER)
        graph = GraphDirectory(out.path(str(_GRAPH_FOLDER / GRAPH_FILE)))
        totals = run_pass(LatticePass(source, graph, options.search, allow_partial=False), jobs, out, options.running)
        _copy_lang(lang, grammar, out)
        out.mirror(src_dir, [model_dir.lda_path.name])
    out.console.say(f"Made lattices of {totals}. Wrote {directory}.")
    return totals


def _copy_lang(lang: Lang, grammar: Fst, out: DirectoryWriter) -> None:
    """Copies the lang directory with the lattices' own G.fst, where `train --lm` and Kaldi's users look for it."""
    folder = lang.name
    subfolders = (path for path in lang.directory.iterdir() if path.is_dir() and path.name != "tmp")
    for path in sorted(path for each in (lang.directory, *subfolders) for path in each.iterdir()):
        if path.is_file() and path != lang.directory / "G.fst":
            out.copy(path, f"{folder}/{path.relative_to(lang.directory)}")
    out.write(f"{folder}/G.fst", encode_fst(grammar))
    out.copy(lang.directory / "phones.txt", "phones.txt")
