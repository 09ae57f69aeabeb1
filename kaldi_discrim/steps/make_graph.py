"""Builds a decoding graph, as utils/mkgraph.sh does."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.dirs.graph import GRAPH_FILE
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.language_model import load_language_model
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.graph.hclg import MAX_GROWTH
from kaldi_discrim.graph.hmms import TransitionOptions
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.graph import GraphPlan, GraphSize, write_graph
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Console


@dataclass(frozen=True, kw_only=True)
class MakeGraphOptions(Options):
    scales: TransitionOptions = nested(TransitionOptions())
    lm: str | None = option(None, "a G.fst, its text form, or an ARPA file; by default G.fst in <lang>")
    remove_oov: bool = option(False, "leave the unknown word out of the graph")
    max_growth: int = option(MAX_GROWTH, "stop if determinization multiplies the states by more than this", at_least=1)
    num_threads: int | None = option(None, "only passed to --cmd, since OpenFst works on one thread", at_least=1)
    cmd: str | None = option(None, "run.pl, queue.pl or slurm.pl with its options, to build the graph as a job")


def make_graph(
    lang_dir: Path, src_dir: Path, directory: Path, options: MakeGraphOptions, console: Console
) -> GraphSize:
    lang, model_dir, lm = Lang(lang_dir), ModelDirectory(src_dir), Path(options.lm or lang_dir / "G.fst")
    grammar = load_language_model(lm, lang, console).fst
    if options.remove_oov:
        if lang.oov is None:
            raise DiscrimError(f"--remove-oov needs {lang_dir / 'oov.int'}")
        grammar = grammar.take(grammar.olabel != lang.oov)
    model_dir.check(lang)
    cluster = Cluster.of(options.cmd, options.num_threads, directory)

    inputs = [lang_dir, model_dir.tree_path, lm]
    with claim_result("make-graph", directory, console, inputs=inputs, replaces=[GRAPH_FILE]) as out:
        plan = GraphPlan(lang, model_dir, grammar, options.scales, str(lm), options.max_growth)
        size = write_graph(plan, out, cluster)
    if out.is_new(GRAPH_FILE):
        out.console.say(f"Wrote {directory / GRAPH_FILE}, with {size.states:,} states and {size.arcs:,} arcs.")
    return size
