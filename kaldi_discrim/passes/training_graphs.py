"""The graphs of a data directory's transcripts, which Kaldi's scripts pass to each other as fsts.N.gz.

They have no transition costs, so that they serve every model with the same tree. Whoever aligns adds its own.
"""

from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.dirs.job_files import JobArchives, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.fst_archive import read_packed_fst, unpack_fst
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.graph.transcripts import TranscriptGraphs
from kaldi_discrim.io.files import naming
from kaldi_discrim.lattice.fst import Fst
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console

GRAPHS = "fsts.{}.gz"

_NO_COSTS = TransitionOptions(transition_scale=0.0, self_loop_scale=0.0)


@dataclass(frozen=True, kw_only=True)
class TrainingGraphOptions(Options):
    use_graphs: bool = option(False, "align with the graphs in <src-dir>/fsts.N.gz, and not with the transcripts")
    write_graphs: bool = option(False, "also write each transcript's graph to fsts.N.gz, for Kaldi's later scripts")

    def stored_in(self, directory: Path, console: Console) -> JobFiles | None:
        """Returns the graphs to align with, or None if they are to be compiled."""
        if not self.use_graphs:
            return None
        if not (first := directory / GRAPHS.format(1)).exists():
            console.warn(f"--use-graphs finds no {first}, so the graphs are made from the transcripts")
            return None
        return JobFiles(directory, GRAPHS)


def graph_compiler(lang: Lang, model_dir: ModelDirectory) -> TranscriptGraphs:
    """Returns a function from a transcript's word ids to its graph for fsts.N.gz."""
    lexicon, transitions, tree = lang.lexicon_fst, model_dir.transitions, model_dir.tree
    with naming(f"{lang.directory} and {model_dir.directory}"):
        return TranscriptGraphs(lexicon, lang.disambiguation_symbols, Hmms(transitions, tree, _NO_COSTS))


class StoredGraphs:
    """Looks up an utterance's graph, however the archives are split. Threads may share it."""

    def __init__(self, files: JobFiles) -> None:
        self.name = files.directory / files.pattern.format("*")
        self._archives = JobArchives(files.paths, read_packed_fst)

    def __call__(self, key: str) -> Fst:
        if not (found := self._archives.get(key)):
            raise BadUtterance(f"it has no graph in {self.name}, which --use-graphs reads")
        with naming(f"{found[1]}: at {key}"):
            return unpack_fst(found[0])
