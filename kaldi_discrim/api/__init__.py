"""The Python interface. docs/python.md is its manual."""

from kaldi_discrim.adaptation.models import Adaptation
from kaldi_discrim.api.adapting import adapt
from kaldi_discrim.api.arcs import phone_arcs, word_arcs
from kaldi_discrim.api.building import build
from kaldi_discrim.api.criteria import add_criterion
from kaldi_discrim.api.features import model_features
from kaldi_discrim.api.scoring import ErrorRate, score
from kaldi_discrim.api.search import Decoding, SearchSummary, align, decode, make_denlats, make_graph
from kaldi_discrim.api.system import System, load_system
from kaldi_discrim.api.tables import (
    read_alignments,
    read_features,
    read_lattices,
    read_posteriors,
    write_alignments,
    write_features,
    write_lattices,
    write_posteriors,
)
from kaldi_discrim.api.training import History, TrainedModel, load_history, train
from kaldi_discrim.api.update import update_model
from kaldi_discrim.criteria.custom import PhoneArcs
from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.errors import ArgumentError, BadUtterance, DiscrimError
from kaldi_discrim.formats.fst import to_fst
from kaldi_discrim.formats.model import load_model, save_model
from kaldi_discrim.formats.transitions import load_transitions
from kaldi_discrim.lattice.drawing import draw
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.posterior import Posterior
from kaldi_discrim.lattice.views import arc_posteriors, best_path, frame_posteriors
from kaldi_discrim.loss.scorer import Scorer
from kaldi_discrim.loss.utterance import Objective
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.model.transitions import TransitionModel
from kaldi_discrim.passes.graph import GraphSize
from kaldi_discrim.search.matrices import Aligner, Decoder
from kaldi_discrim.transcript.timed import Mismatch, Phone, Transcript, Word

Loss = Objective

__all__ = [
    "Adaptation",
    "Aligner",
    "ArgumentError",
    "BadUtterance",
    "Decoder",
    "Decoding",
    "DiscrimError",
    "ErrorRate",
    "Gmms",
    "GraphSize",
    "History",
    "Lattice",
    "Loss",
    "Mismatch",
    "Model",
    "Objective",
    "Phone",
    "PhoneArcs",
    "Posterior",
    "Scorer",
    "SearchSummary",
    "Statistics",
    "System",
    "SystemInfo",
    "TrainedModel",
    "Transcript",
    "TransitionModel",
    "Word",
    "adapt",
    "add_criterion",
    "align",
    "arc_posteriors",
    "best_path",
    "build",
    "decode",
    "draw",
    "frame_posteriors",
    "load_history",
    "load_model",
    "load_system",
    "load_transitions",
    "make_denlats",
    "make_graph",
    "model_features",
    "phone_arcs",
    "read_alignments",
    "read_features",
    "read_lattices",
    "read_posteriors",
    "save_model",
    "score",
    "to_fst",
    "train",
    "update_model",
    "word_arcs",
    "write_alignments",
    "write_features",
    "write_lattices",
    "write_posteriors",
]
