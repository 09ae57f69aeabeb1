"""GMM-HMM models: a transition model, then a diagonal mixture per pdf.

Kinds that Kaldi has no file for put a section of our own between the two, which docs/formats.md describes.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import offsets_of
from kaldi_discrim.errors import DiscrimError, FormatError
from kaldi_discrim.formats.covariances import COVARIANCES, read_covariances, write_covariances
from kaldi_discrim.formats.mixture import read_mixture, write_mixture
from kaldi_discrim.formats.transitions import read_transitions, write_transitions
from kaldi_discrim.io.files import load
from kaldi_discrim.io.kinds import ACOUSTIC_MODEL, GMM, STRUCTURED_MODEL, model_kind, reads, wrong_kind
from kaldi_discrim.io.locations import load_from, save_to
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.gmm import Gmms, Model

STRUCTURED = "<KaldiDiscrimStructured>"


def is_structured(reader: Reader) -> bool:
    mark = b"\0B" + STRUCTURED.encode()
    return reader.peek(len(mark)) == mark


@checked
def load_model(path: Path | str) -> Model:
    """Reads a GMM-HMM model, in text or binary form.

    Parameters
    ----------
    path : str or Path
        A string may also be a pipe or `-`, as in Kaldi. A `Path` is always a file.

    Returns
    -------
    Model
        Its transition model and its mixtures.

    Raises
    ------
    DiscrimError
        If the file is missing or damaged, or holds another kind of model.
    """
    return load_from(path, read_model) if isinstance(path, str) else load(path, read_model)


@checked
def save_model(path: Path | str, model: Model, *, binary: bool = True) -> None:
    """Writes a model. Kaldi can read it if `model.gmms.is_diagonal`.

    Parameters
    ----------
    path : str or Path
        A string may also be a pipe or `-`, as in Kaldi. A `Path` is always a file. A symbolic link is followed.
    model : Model
        The model to write.
    binary : bool, default=True
        Whether to write the binary form, or text.

    Raises
    ------
    DiscrimError
        If the file cannot be written.
    """
    save_to(
        str(path.absolute()) if isinstance(path, Path) and str(path)[0] in "|-" else str(path),
        write_model,
        model,
        binary,
    )


@reads(GMM, ACOUSTIC_MODEL, STRUCTURED_MODEL)
def read_model(reader: Reader) -> Model:
    if is_structured(reader):
        raise FormatError(
            "it is a structured model, which only decode, score and rescore take; its HMMs are in final.mdl"
        )
    transitions = read_transitions(reader)
    if reader.at_end():
        raise FormatError("it is only a transition model, as an nnet1 system's final.mdl is, or else it is truncated")
    if (kind := model_kind(reader.peek(64))) and kind != GMM:
        raise wrong_kind(GMM, kind)
    completed = None
    if reader.expect("<DIMENSION>", COVARIANCES) == COVARIANCES:
        completed = read_covariances(reader)
        reader.expect("<DIMENSION>")
    dim = reader.count()
    reader.expect("<NUMPDFS>")
    num_pdfs = reader.count()
    if num_pdfs != transitions.num_pdfs:
        raise FormatError(f"there are {num_pdfs} mixtures, but the transition model uses {transitions.num_pdfs}")
    mixtures = [read_mixture(reader, dim, pdf) for pdf in range(num_pdfs)]
    with np.errstate(over="ignore", invalid="ignore"):
        weights, scaled_means, precisions = (np.concatenate(p).astype(np.float32) for p in zip(*mixtures, strict=True))
    if not all(np.isfinite(values).all() for values in (weights, scaled_means, precisions)):
        raise FormatError("the model has a parameter that is not finite")
    if weights.min() < 0 or precisions.min() <= 0:
        raise FormatError("the model has a negative weight, or a variance that is not positive")
    offsets = offsets_of([len(mixture[0]) for mixture in mixtures])
    gmms = Gmms.from_natural(offsets, weights, scaled_means, precisions)
    return Model(transitions, completed(gmms) if completed else gmms)


def write_model(writer: Writer, model: Model) -> None:
    gmms = model.gmms
    if not (np.isfinite(gmms.means).all() and np.all(gmms.variances > 0) and np.all(gmms.weights >= 0)):
        raise DiscrimError("a model cannot be saved with a mean that is not finite, or a variance or weight below zero")
    write_transitions(writer, model.transitions)
    if not gmms.is_diagonal:
        write_covariances(writer, gmms)
    writer.token("<DIMENSION>")
    writer.integer(gmms.dim)
    writer.token("<NUMPDFS>")
    writer.integer(gmms.num_pdfs)
    constants = gmms.log_peaks() - 0.5 * (gmms.means**2 / gmms.variances).sum(axis=1)
    members = constants.astype(np.float32), *gmms.natural()
    for begin, end in pairwise(gmms.offsets.tolist()):
        write_mixture(writer, [values[begin:end] for values in members])
