"""Decodes a data directory into lattices: the part that decode and make-denlats share."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import ClassVar

from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.output import Output
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.lattice import write_lattice
from kaldi_discrim.io.files import digest
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.views import best_arcs
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.steps.search.jobs import Outcome, SplitOptions, Tally, run_task
from kaldi_discrim.steps.search.system import System, SystemPaths

LATTICES = "lat.{}.gz"

_PARTIAL = "reached no final state of the graph, so their lattices end mid-sentence"
_NARROWED = "outgrew --max-mem, so their lattices have a narrower beam"


@dataclass(frozen=True)
class LatticeTask:
    system: SystemPaths
    graph_dir: str
    options: BeamOptions
    allow_partial: bool

    unit: ClassVar[str] = "utterance"

    @property
    def files(self) -> list[str]:
        return [LATTICES]

    def open(self) -> Callable[[str], Outcome]:
        system, options = System(self.system), self.options
        graph = GraphDirectory(Path(self.graph_dir))
        with graph.loaded_for(system.model.transitions, system.model_path) as fst:
            decoder = LatticeDecoder(fst, system.model.transitions, options)
        compensation = system.compensation()

        def decode_one(key: str) -> Outcome:
            features = system.features(key)
            result = decoder.decode(compensation.scores(features, decoder.rough_path))
            if not (result.reached_final or self.allow_partial):
                raise BadUtterance("no path within the beam reached a final state of the graph")
            troubles = {_PARTIAL: not result.reached_final, _NARROWED: result.lattice_beam < options.lattice_beam}
            lattice = system.rescored(result.lattice, features)
            cost = lattice.acoustic_cost[best_arcs(lattice, options.acwt)].sum(dtype=float)
            entries = {LATTICES: encode_entry(key, lattice, write_lattice)}
            return Outcome(entries, len(features), -cost, [remark for remark, holds in troubles.items() if holds])

        return decode_one


def make_lattices(
    system: System,
    graph: GraphDirectory,
    jobs: list[list[str]],
    out: Output,
    beams: BeamOptions,
    options: SplitOptions,
    *,
    allow_partial: bool,
) -> Tally:
    task = LatticeTask(system.paths, str(graph.directory), BeamOptions.sharing(beams), allow_partial)
    sources = system.checksums(asdict(task.options), allow_partial, digest(graph.path))
    inputs = f"{system.data.directory}, {system.model_path} and {graph.path}"
    return run_task(task, jobs, sources, out, options, "Decoding", inputs)
