"""The second model of `build --effort high`, whose lattices are combined with the first's.

A system directory, a graph directory and a decode directory each have the second model's own in a folder, second/.
"""

from dataclasses import dataclass

from kaldi_discrim.dirs.graph import GRAPH_FILE, GraphDirectory
from kaldi_discrim.dirs.model import MODEL, ModelDirectory
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest
from kaldi_discrim.runtime.console import Console

SECOND = "second"


def second_model(first: ModelDirectory) -> ModelDirectory | None:
    folder = first.model_path.with_name(SECOND)
    return ModelDirectory(folder) if first.model_path.name == MODEL and (folder / MODEL).exists() else None


@dataclass(frozen=True)
class SecondSystem:
    model_dir: ModelDirectory
    graph: GraphDirectory

    @classmethod
    def beside(cls, first: ModelDirectory, graph: GraphDirectory, console: Console) -> "SecondSystem | None":
        """Returns None if there is no second model or, with a warning, no graph for it."""
        if not (model_dir := second_model(first)):
            return None
        if not (path := graph.directory / SECOND / GRAPH_FILE).exists():
            console.warn(f"there is no {path}, so {model_dir.directory} is not used. make-graph makes both graphs")
            return None
        if digest(graph.directory / "words.txt") != digest(path.with_name("words.txt")):
            raise DiscrimError(f"{path} has other words than {graph.path}. Run make-graph again, which makes both")
        return cls(model_dir, GraphDirectory.at(path.parent))
