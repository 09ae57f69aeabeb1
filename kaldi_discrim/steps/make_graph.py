"""Builds a decoding graph, as utils/mkgraph.sh does."""

from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.graph import GRAPH_FILE
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import Result, claim_result
from kaldi_discrim.dirs.second import SECOND, second_model
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.graph.hclg import MAX_GROWTH
from kaldi_discrim.graph.hmms import TransitionOptions
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.graph import GraphPlan, GraphSize, write_graph
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.graph_model import MAX_NGRAMS, GraphModel


@dataclass(frozen=True, kw_only=True)
class MakeGraphOptions(Options):
    scales: TransitionOptions = nested(TransitionOptions())
    lm: str | None = option(None, "a G.fst, its text form, or an ARPA file; by default G.fst in <lang>")
    max_ngrams: int = option(
        MAX_NGRAMS, "prune a larger ARPA file to this size for the graph, and keep it whole for decode", at_least=1
    )
    remove_oov: bool = option(False, "leave the unknown word out of the graph")
    max_growth: int = option(MAX_GROWTH, "stop if determinization multiplies the states by more than this", at_least=1)
    num_threads: int | None = option(None, "only passed to --cmd, since a graph is built on one thread", at_least=1)
    cmd: str | None = option(None, "run.pl, queue.pl or slurm.pl with its options, to build the graph as a job")


def make_graph(
    lang_dir: Path,
    src_dir: Path,
    directory: Path,
    options: MakeGraphOptions,
    console: Console,
    model: GraphModel | None = None,
) -> GraphSize:
    """`model` takes the place of --lm, for a caller that has read it already."""
    lang, model_dir = Lang(lang_dir), ModelDirectory(src_dir)
    model = model or GraphModel.load(Path(options.lm or lang_dir / "G.fst"), lang, console, options.max_ngrams)
    if options.remove_oov:
        if lang.oov is None:
            raise DiscrimError(f"--remove-oov needs {lang_dir / 'oov.int'}")
        model = replace(model, fst=model.fst.take(model.fst.olabel != lang.oov))
    model_dir.check(lang)
    cluster = Cluster.of(options.cmd, options.num_threads, directory)

    def write(for_model: ModelDirectory, out: Result) -> GraphSize:
        plan = GraphPlan(lang, for_model, model.fst, options.scales, str(model.path), options.max_growth)
        size = write_graph(plan, out, cluster)
        model.write_beside_graph(out)
        return size

    inputs = [lang_dir, model_dir.tree_path, model.path]
    with claim_result("make-graph", directory, console, inputs=inputs, replaces=[GRAPH_FILE]) as out:
        size = write(model_dir, out)
        if second := second_model(model_dir):
            with out.stage(SECOND) as within:
                write(second, within)
    if out.is_new(GRAPH_FILE):
        out.console.say(f"Wrote {directory / GRAPH_FILE}, with {size.states:,} states and {size.arcs:,} arcs.")
    return size
