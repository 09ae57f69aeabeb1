"""A system's neural network, which scores the GMM's pdfs from the GMM's features after fMLLR and before any fMPE."""

from importlib.util import find_spec

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.dirs.checksums import of_existing
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.formats.network import StoredNetwork, decode_network
from kaldi_discrim.io.files import naming, read_bytes

LEAST_OUTPUTS = 16  # a shorter input is padded, since a convolution may need more than one frame


class Network:
    """Threads may share it."""

    def __init__(self, stored: StoredNetwork) -> None:
        from kaldi_discrim.system.torch_calls import Calls  # slow to load, and needs PyTorch

        self._calls, self._factor = Calls(stored), stored.subsampling_factor
        self.weights = stored.lmwt, stored.word_ins_penalty

    def __call__(self, features: Floats32) -> Floats32:
        """Returns log-likelihoods, frames by pdfs. The whole input goes through at once, so callers cut long speech."""
        outputs = max(-(-len(features) // self._factor), LEAST_OUTPUTS)
        scores = self._calls(np.pad(features, ((0, outputs * self._factor - len(features)), (0, 0)), "edge"))
        if not scores.max() < np.inf:
            raise BadUtterance("the network gives it log-likelihoods that are not numbers")
        return scores.repeat(self._factor, axis=0)[: len(features)]


def made_for(model_dir: ModelDirectory) -> dict[str, str]:
    """The tree says what a network's outputs mean, and the LDA matrix what its inputs do."""
    return of_existing([model_dir.tree_path, model_dir.lda_path])


def load_network(model_dir: ModelDirectory) -> Network | None:
    if not (path := model_dir.network_path):
        return None
    if find_spec("torch") is None:
        raise DiscrimError(
            f"{path} needs PyTorch: pip install 'kaldi-discrim[torch]'. To use the GMM alone, move that file away"
        )
    present = made_for(model_dir)
    with naming(path):
        stored = decode_network(read_bytes(path))
    if changed := sorted({name for name, _ in present.items() ^ stored.made_for.items()}):
        raise DiscrimError(
            f"{path} was made for another {' and '.join(changed)}. Put back the system that it was saved with, or move "
            "it away to use the GMM alone"
        )
    try:  # one trial, so that a PyTorch which cannot run it fails here, and not at each utterance
        (network := Network(stored))(np.ones((1, model_dir.model.gmms.dim), np.float32))
    except (DiscrimError, RuntimeError, LookupError, TypeError, ValueError, AttributeError) as fault:
        raise DiscrimError(f"{path} cannot be run: {fault}. Upgrade PyTorch, or call save_system again") from None
    return network
