"""Makes a system directory of a GMM system and a network."""

import math
from copy import deepcopy
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from kaldi_discrim.arguments import Place, checked, described, is_number
from kaldi_discrim.dirs.checksums import files_in
from kaldi_discrim.dirs.graph import GraphDirectory
from kaldi_discrim.dirs.model import MODEL, NETWORK
from kaldi_discrim.dirs.output import is_whole
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.errors import ArgumentError, DiscrimError
from kaldi_discrim.formats.network import StoredNetwork, decode_network, encode_network
from kaldi_discrim.recipe.publish import copy_folder
from kaldi_discrim.runtime.console import LoggingConsole
from kaldi_discrim.system.directory import PartOptions, SystemDirectory
from kaldi_discrim.system.network import LEAST_OUTPUTS, Network, made_for
from kaldi_discrim.torch.tracing import traced

_EXAMPLE_OUTPUTS, _MOST_FRAMES = 101, 4000  # the second is the most that transcribe or align gives it at once


@checked
def save_system(
    gmm_system: Place,
    network: nn.Module,
    system_dir: Place,
    *,
    subsampling_factor: int = 1,
    lmwt: float = 10.0,
    word_ins_penalty: float = 0.0,
    graph: Place | None = None,
) -> None:
    """Writes a copy of a system in which `transcribe`, `align` and `load_system` use a network.

    Parameters
    ----------
    gmm_system : str or Path
        A directory from `build`. Its GMM will still estimate each speaker's fMLLR transform. A second/ is left out.
    network : torch.nn.Module
        From features, (1, n_frames, dim), to unscaled log-likelihoods, (1, n_frames / subsampling_factor, n_pdfs).
        The features are the GMM's, after fMLLR and before any fMPE. `n_frames` is a multiple of the factor, and comes
        to at most 40 seconds. The module is saved in eval mode, and is not changed. `torch.export` must be able to
        trace it, which takes PyTorch 2.6 or later.
    system_dir : str or Path
        The directory to write. It needs neither `gmm_system` nor the network's classes.
    subsampling_factor : int, default=1
        Each of the network's frames scores this many of the features'.
    lmwt, word_ins_penalty : float, default=10 and 0
        The language model's weight and the word insertion penalty with which to transcribe.
    graph : str or Path, optional
        A graph directory to take the place of the system's.

    Raises
    ------
    DiscrimError
        If the network does not fit the system or cannot be traced, or `system_dir` holds a model with no network.

    Examples
    --------
    >>> save_system("system", network, "hybrid", subsampling_factor=3, lmwt=11)
    >>> print(kd.load_system("hybrid").transcribe("talk.wav").text)
    """
    if not isinstance(network, nn.Module):
        raise ArgumentError(f"network must be a torch.nn.Module, not {described(network)}")
    if not isinstance(subsampling_factor, int | np.integer) or subsampling_factor < 1:
        raise ArgumentError(f"subsampling_factor must be a whole number from 1, not {described(subsampling_factor)}")
    if not all(is_number(each) and math.isfinite(each) for each in (lmwt, word_ins_penalty)) or lmwt <= 0:
        raise ArgumentError("lmwt and word_ins_penalty must be finite numbers, and lmwt above 0")
    source, directory, factor = Path(gmm_system), Path(system_dir), int(subsampling_factor)
    model_dir = SystemDirectory.at(source, PartOptions()).model_dir
    folders = {"conf": source / "conf", "lang": source / "lang", "graph": Path(graph or source / "graph")}
    if graph:
        GraphDirectory.at(Path(graph)).check(model_dir.transitions, model_dir.model_path)
    if (directory / MODEL).exists() and not (directory / NETWORK).exists() and is_whole(directory):
        raise DiscrimError(f"{directory} has a {MODEL} that save_system did not write. Give another directory")

    gmms, random = model_dir.model.gmms, torch.Generator().manual_seed(0)
    lengths = _EXAMPLE_OUTPUTS, LEAST_OUTPUTS, max(_MOST_FRAMES // factor, LEAST_OUTPUTS)
    examples = [torch.randn(1, factor * length, gmms.dim, generator=random) for length in lengths]
    with torch.no_grad():
        network = deepcopy(network).cpu().float().eval()
        wanted = [_scores(network, each, (1, each.shape[1] // factor, gmms.num_pdfs)) for each in examples]
        program = traced(network, examples[0])
    data = encode_network(StoredNetwork(*program, factor, float(lmwt), float(word_ins_penalty), made_for(model_dir)))
    for features, scores in zip(examples, wanted, strict=True):
        _check(decode_network(data), features[0].numpy(), scores[0].numpy().repeat(factor, axis=0))

    # Under the name of build, so that either command clears away all that the other wrote here.
    with claim_result("build", directory, LoggingConsole(), inputs=[source, *folders.values()]) as out:
        out.mirror(source, [path.name for path in files_in(source) if path.name != NETWORK])
        for name, folder in folders.items():
            copy_folder(out, folder, name)
        out.write(NETWORK, data)


def _scores(network: nn.Module, features: Tensor, shape: tuple[int, ...]) -> Tensor:
    given = f"features of shape {tuple(features.shape)}"
    try:
        scores = network(features.clone())
    except Exception as fault:
        raise ArgumentError(f"the network fails on the system's {given}: {fault}") from fault
    if not (isinstance(scores, Tensor) and scores.shape == shape):
        found = tuple(scores.shape) if isinstance(scores, Tensor) else f"a {type(scores).__name__}"
        raise ArgumentError(
            f"for {given}, the network must give log-likelihoods of shape {shape}, not {found}. Check "
            "subsampling_factor, and that the network was trained for this system's tree"
        )
    if not scores.max() < math.inf:
        raise ArgumentError("the network gives log-likelihoods that are not numbers. Did its training diverge?")
    return scores.float()


def _check(stored: StoredNetwork, features: np.ndarray, wanted: np.ndarray) -> None:
    """A trace keeps only the branches that its example took."""
    try:
        network = Network(stored)
        runs = [network(features) for _ in range(2)]
    except (DiscrimError, RuntimeError, IndexError) as fault:
        raise ArgumentError(f"once traced, the network fails on {len(features)} frames: {fault}") from fault
    if not all(run.shape == wanted.shape and np.allclose(run, wanted, 1e-3, 1e-2) for run in runs):
        raise ArgumentError(
            f"once traced, the network gives other results on {len(features)} frames. It must not branch on their "
            "number, draw random numbers or keep a state"
        )
