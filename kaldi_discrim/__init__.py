"""Lattice-based discriminative training of Kaldi GMM-HMM models.

The public interface is the `kaldi-discrim` command and the names in `__all__`. Submodules are internal.
"""

__version__ = "0.1.0"

__all__ = ["__version__"]
