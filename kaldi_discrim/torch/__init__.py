"""Lattice criteria for PyTorch networks. docs/torch.md is its manual. Nothing else in the package imports torch."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ModuleNotFoundError("kaldi_discrim.torch needs PyTorch: pip install 'kaldi-discrim[torch]'", name="torch")

from kaldi_discrim.loss.compiled import CompiledLattice
from kaldi_discrim.torch.dataset import Batch, LatticeDataset, Utterance, collate
from kaldi_discrim.torch.loss import LatticeLoss

__all__ = ["Batch", "CompiledLattice", "LatticeDataset", "LatticeLoss", "Utterance", "collate"]
