"""Builds a decoding graph as part of a result, in this process or as one --cmd job."""

from dataclasses import asdict, dataclass
from pathlib import Path

from kaldi_discrim.dirs.checksums import resume_key
from kaldi_discrim.dirs.graph import GRAPH_FILE
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst, load_fst
from kaldi_discrim.formats.transitions import write_transitions
from kaldi_discrim.graph.hclg import MAX_GROWTH, NUM_STAGES, GrammarError, Hclg, build_hclg
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.io.files import digest_of_bytes, naming
from kaldi_discrim.io.records import load_record
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Advance

# The files of a lang directory that Kaldi's scoring scripts look for beside the graph.
_COPIED = (
    "words.txt",
    "phones.txt",
    "phones/silence.csl",
    *(f"phones/{name}.*" for name in ("word_boundary", "align_lexicon", "optional_silence", "disambig")),
)


@dataclass(frozen=True)
class GraphSize:
    """The size of a decoding graph.

    Attributes
    ----------
    states, arcs : int
    """

    states: int
    arcs: int


class _HmmsOf(ModelDirectory):
    """A model directory whose checksum omits the Gaussians, so that one graph serves before and after training."""

    def checksums(self) -> list[object]:
        write_transitions(writer := Writer(binary=True), self.transitions)
        return [digest_of_bytes(writer.getvalue()), resume_key(self.tree_path)]


@dataclass(frozen=True, eq=False)
class GraphPlan:
    """The inputs and options from which a graph is built."""

    lang: Lang
    model_dir: ModelDirectory
    grammar: Fst
    options: TransitionOptions
    grammar_name: str = "the language model"  # for messages
    max_growth: int = MAX_GROWTH

    def run_job(self, directory: Path, job: int) -> Hclg:
        return self.build(lambda _: None)

    def build(self, advance: Advance) -> Hclg:
        lang, model_dir = self.lang, self.model_dir
        tree, lexicon = model_dir.tree, load_fst(lang.directory / "L_disambig.fst")
        with naming(f"{lang.directory} and {model_dir.directory}"):
            hmms = Hmms(model_dir.transitions, tree, self.options)
            try:
                return build_hclg(lexicon, self.grammar, hmms, lang.disambiguation_symbols, advance, self.max_growth)
            except GrammarError as fault:
                raise DiscrimError(f"{self.grammar_name}: {fault}") from None


def write_graph(plan: GraphPlan, out: Result, cluster: Cluster | None = None, folder: Path = Path()) -> GraphSize:
    """Writes a graph directory, to a `folder` of `out`. A graph that is up to date is kept."""
    name, lang = str(folder / GRAPH_FILE), plan.lang.directory

    def make() -> dict[str, int]:
        graph = _build(plan, out, cluster)
        out.write(name, encode_fst(graph, const=True))
        out.write(str(folder / "disambig_tid.int"), "".join(f"{each}\n" for each in graph.disambiguation_ids).encode())
        return asdict(GraphSize(graph.num_states, len(graph.source)))

    key = resume_key(GraphPlan(plan.lang, _HmmsOf(plan.model_dir.directory), plan.grammar, plan.options))
    size = GraphSize(**out.once(key, make, out.directory / name))
    for path in (path for pattern in _COPIED for path in sorted(lang.glob(pattern)) if path.is_file()):
        out.copy(path, str(folder / path.relative_to(lang)))
    out.write(str(folder / "num_pdfs"), f"{plan.model_dir.transitions.num_pdfs}\n".encode())
    return size


def _build(plan: GraphPlan, out: Result, cluster: Cluster | None) -> Hclg:
    with out.console.progress("Building the graph", NUM_STAGES, "stage") as advance:
        if cluster is None:
            return plan.build(advance)
        with cluster.workspace() as workspace:
            graph: Hclg = load_record(cluster.run(plan, workspace, 1, out.command)[0])
            return graph
