"""Lattice criteria for PyTorch networks, and systems that use one. docs/torch.md is its manual."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ModuleNotFoundError("kaldi_discrim.torch needs PyTorch: pip install 'kaldi-discrim[torch]'", name="torch")

from kaldi_discrim.loss.compiled import CompiledLattice
from kaldi_discrim.torch.dataset import Batch, LatticeDataset, Utterance, collate
from kaldi_discrim.torch.loss import LatticeLoss
from kaldi_discrim.torch.saving import save_system

__all__ = ["Batch", "CompiledLattice", "LatticeDataset", "LatticeLoss", "Utterance", "collate", "save_system"]
