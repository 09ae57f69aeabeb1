"""Prints the sizes of a model, as gmm-info does."""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.model.covariances import FullGmms, ProjectedGmms


def parser() -> Parser:
    return Parser("info", __doc__, "model")


def main(arguments: Sequence[str]) -> None:
    model = load_model(parser().parse(arguments)["model"])
    print(f"number of phones {max(model.transitions.topology.entry_of_phone)}")
    print(f"number of pdfs {model.gmms.num_pdfs}")
    print(f"number of transition-ids {model.transitions.num_ids}")
    print(f"number of transition-states {len(model.transitions.states)}")
    print(f"feature dimension {model.gmms.dim}")
    print(f"number of gaussians {model.gmms.num_gaussians}")
    if isinstance(model.gmms, FullGmms):
        print("covariances are full")
    elif isinstance(model.gmms, ProjectedGmms):
        print(f"number of transforms {len(model.gmms.transforms)}")
        print(f"average useful dimension {model.gmms.is_useful.sum(axis=1).mean():.1f}")
