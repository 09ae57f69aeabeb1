"""Decodes each utterance into a lattice."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.formats.lattice import write_lattice
from kaldi_discrim.io.tables import encode_entry
from kaldi_discrim.lattice.determinize import determinize, determinize_phones
from kaldi_discrim.lattice.views import best_arcs
from kaldi_discrim.passes.interface import ItemResult, Pass, PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.search.graph_model import WholeModel

_PARTIAL = "reached no final state of the graph, so their lattices end mid-sentence"
_NARROWED = "outgrew --max-mem, so their lattices have a narrower beam"


@dataclass(frozen=True)
class LatticePass(Pass):
    source: ModelAndData
    graph: GraphDirectory
    options: BeamOptions
    allow_partial: bool = True  # keep a lattice that reaches no final state of the graph
    word_determinize: bool = True  # or else keep a path for each sequence of phones too
    whole_lm: WholeModel | None = None  # to rescore with

    label = "Decoding"

    @property
    def files(self) -> list[str]:
        return [LATTICES]

    @property
    def inputs(self) -> str:
        return f"{self.source.data.directory}, {self.source.model_path} and the graph"

    @property
    def suits_workers(self) -> bool:
        return True

    def open(self) -> Callable[[str], ItemResult]:
        source, options = self.source, self.options
        rescorer = self.whole_lm.rescorer() if self.whole_lm else None
        with self.graph.loaded_for(source.model.transitions, source.model_path) as fst:
            decoder = LatticeDecoder(fst, source.model.transitions, options, rescorer)
        compensation, features_of = source.compensation(), source.features
        reduce = determinize if self.word_determinize else partial(determinize_phones, source.model.transitions)

        def decode(key: str) -> ItemResult:
            features = features_of(key)
            result = decoder.decode(compensation.scores(features, decoder.rough_path), reduce)
            if not (result.reached_final or self.allow_partial):
                raise BadUtterance("no path within the beam reached a final state of the graph")
            troubles = {_PARTIAL: not result.reached_final, _NARROWED: result.lattice_beam < options.lattice_beam}
            warnings = {warning: [key] for warning, applies in troubles.items() if applies}
            lattice = source.rescored(result.lattice, features)
            cost = lattice.acoustic_cost[best_arcs(lattice, options.acwt)].sum(dtype=float)
            totals = PassTotals(1, len(features), -cost, warnings=warnings)
            return totals, {LATTICES: encode_entry(key, lattice, write_lattice)}

        return decode
