"""Builds a decoding graph, as utils/mkgraph.sh does."""

from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_discrim.cache.fingerprint import checksum
from kaldi_discrim.dirs.graph import GRAPH_FILE
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output, claim_output
from kaldi_discrim.dirs.stamp import read_stamp, write_stamp
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst, load_fst
from kaldi_discrim.formats.transitions import load_transitions, write_transitions
from kaldi_discrim.formats.tree import read_context_dependency
from kaldi_discrim.graph.hclg import NUM_STAGES, build_hclg
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.io.files import digest, digest_of_bytes, load, naming
from kaldi_discrim.io.records import load_record, save_record
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.options import option
from kaldi_discrim.runtime.cluster import Cluster, leave_result
from kaldi_discrim.runtime.console import Advance, Console
from kaldi_discrim.steps.search.language_model import load_language_model

# Those of the lang directory that Kaldi's scoring scripts look for beside the graph.
_COPIED = (
    "words.txt",
    "phones.txt",
    "phones/silence.csl",
    *(f"phones/{name}.*" for name in ("word_boundary", "align_lexicon", "optional_silence", "disambig")),
)


@dataclass(frozen=True, kw_only=True)
class MakeGraphOptions(TransitionOptions):
    lm: str | None = option(None, "a G.fst, or an ARPA file that may be gzipped; by default G.fst in <lang>")
    remove_oov: bool = option(False, "leave the unknown word out of the graph")
    num_threads: int | None = option(None, "only passed to --cmd, since OpenFst works on one thread", at_least=1)
    cmd: str | None = option(None, "run.pl, queue.pl or slurm.pl with its options, to build the graph as a job")


@dataclass(frozen=True)
class GraphSize:
    """The size of a decoding graph.

    Attributes
    ----------
    states, arcs : int
    """

    states: int
    arcs: int


@dataclass(frozen=True, eq=False)
class _Plan:
    lang: str
    model_dir: str
    grammar: Fst
    options: TransitionOptions

    def build(self, advance: Advance) -> Fst:
        lang, model_dir = Lang(Path(self.lang)), Path(self.model_dir)
        tree, lexicon = load(model_dir / "tree", read_context_dependency), load_fst(lang.directory / "L_disambig.fst")
        transitions = load_transitions(model_dir / "final.mdl")
        with naming(f"{lang.directory} and {model_dir}"):
            hmms = Hmms(transitions, tree, self.options)
            return build_hclg(lexicon, self.grammar, hmms, lang.disambiguation_symbols, advance)


def run_job(directory: Path, job: int) -> None:
    """The job's side, with --cmd."""
    plan: _Plan = load_record(directory / "plan", (_Plan, Fst, TransitionOptions))
    leave_result(directory, job, plan.build(lambda _: None))


def make_graph(
    lang_dir: Path, model_dir: Path, directory: Path, options: MakeGraphOptions, console: Console
) -> GraphSize:
    lang, lm = Lang(lang_dir), Path(options.lm or lang_dir / "G.fst")
    grammar = load_language_model(lm, lang, console)
    if options.remove_oov:
        if lang.oov is None:
            raise DiscrimError(f"--remove-oov needs {lang_dir / 'oov.int'}")
        grammar = grammar.take(grammar.olabel != lang.oov)
    return make_graph_of(grammar, lang, model_dir, directory, options, console, inputs=[lm])


def make_graph_of(
    grammar: Fst,
    lang: Lang,
    model_dir: Path,
    directory: Path,
    options: MakeGraphOptions,
    console: Console,
    inputs: list[Path],
) -> GraphSize:
    """A graph that is up to date is kept. It depends on the model's transitions, but not on its Gaussians."""
    lang.check_phones(model_dir)
    transitions, scales = load_transitions(model_dir / "final.mdl"), TransitionOptions.sharing(options)
    lang.check_model(transitions, model_dir / "final.mdl")
    write_transitions(head := Writer(binary=True), transitions)
    files = [lang.directory / "L_disambig.fst", lang.directory / "phones.txt", model_dir / "tree"]
    key = checksum([*map(digest, files), *map(digest_of_bytes, (head.getvalue(), encode_fst(grammar))), asdict(scales)])

    with claim_output(
        "make-graph", directory, console, inputs=[lang.directory, *files, *inputs], replaces=[GRAPH_FILE]
    ) as out:
        if summary := read_stamp(directory, key):
            out.console.say(f"{directory / GRAPH_FILE} is up to date.")
            size = GraphSize(**summary)
        else:
            graph = _build(_Plan(str(lang.directory), str(model_dir), grammar, scales), options, out)
            size = GraphSize(graph.num_states, len(graph.source))
            out.write(GRAPH_FILE, encode_fst(graph, const=True))
            write_stamp(out, key, [GRAPH_FILE], asdict(size))
            out.console.say(f"Wrote {directory / GRAPH_FILE}, with {size.states:,} states and {size.arcs:,} arcs.")
        for path in (path for pattern in _COPIED for path in sorted(lang.directory.glob(pattern))):
            out.copy(path, str(path.relative_to(lang.directory)))
        out.write("num_pdfs", f"{transitions.num_pdfs}\n".encode())
    return size


def _build(plan: _Plan, options: MakeGraphOptions, out: Output) -> Fst:
    with out.console.progress("Building the graph", NUM_STAGES, "stage") as advance:
        if (cluster := Cluster.of(options.cmd, options.num_threads, out.directory)) is None:
            return plan.build(advance)
        with cluster.workspace() as workspace:
            save_record(workspace / "plan", plan)
            return load_record(cluster.run("graph", workspace, 1, out.command)[0], [Fst])
