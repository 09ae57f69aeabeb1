"""Lattice-based discriminative training of Kaldi GMM-HMM models.

The public interface is the `kaldi-discrim` command, the names in `__all__` and those of `kaldi_discrim.torch`. The
other submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from kaldi_discrim.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Loads the interface, and NumPy with it, on first use. The command line has settings to make before that."""
        if name.startswith("_") and name != "__all__":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        api = import_module(f"{__name__}.api")
        if name != "__all__" and name not in api.__all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return ["__version__", *__getattr__("__all__")]
