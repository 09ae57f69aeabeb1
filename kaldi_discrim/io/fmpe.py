"""final.fmpe, as steps/train_mmi_fmmi.sh writes it."""

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.errors import FormatError
from kaldi_discrim.features.fmpe import Context, Fmpe
from kaldi_discrim.io.matrix import read_member
from kaldi_discrim.io.mixture import read_mixture
from kaldi_discrim.io.reader import Reader, parse_numbers


def read_fmpe(reader: Reader) -> Fmpe:
    with np.errstate(all="ignore"):
        reader.read_mode()
        weights, scaled_means, precisions = (each.astype(np.float64) for each in read_mixture(reader, None, 0))
        count, dim = precisions.shape
        contexts, posterior_scale = _parse_contexts(reader.token()), reader.real()
        projection = read_member(reader, 2)
        if projection.shape != (count * (dim + 1), len(contexts) * dim):
            raise FormatError("the fMPE projection does not agree in size with its Gaussians and contexts")
        unwhitening = _read_lower_triangle(reader, dim)
        numbers = weights, scaled_means, precisions, posterior_scale, projection, unwhitening
        if not all(np.isfinite(each).all() for each in numbers) or weights.min() < 0 or precisions.min() <= 0:
            raise FormatError("the fMPE transform has a parameter that is out of range, so it is damaged")
        blocks = projection.astype(np.float32).reshape(count, dim + 1, -1)
        return Fmpe(weights, scaled_means / precisions, precisions, posterior_scale, blocks, contexts, unwhitening)


def _parse_contexts(text: str) -> tuple[Context, ...]:
    """As in `0,1.0:-1,1.0:-2,0.5;-3,0.5`."""
    try:
        contexts = ([pair.split(",") for pair in context.split(";")] for context in text.split(":"))
        return tuple(tuple((int(distance), float(weight)) for distance, weight in pairs) for pairs in contexts)
    except ValueError:
        raise FormatError(f"expected the contexts of an fMPE transform, but found {text[:30]!a}") from None


def _read_lower_triangle(reader: Reader, dim: int) -> Floats:
    size = dim * (dim + 1) // 2
    if reader.binary:
        dtype = np.dtype("<f4" if reader.expect("FP", "DP") == "FP" else "<f8")
        values = np.frombuffer(reader.take(size * dtype.itemsize if reader.count() == dim else 0), dtype)
    else:
        reader.expect("[")
        values = parse_numbers(reader.until(b"]"), np.float64)
    if len(values) != size:
        raise FormatError("the last matrix of the fMPE transform does not agree in size with its Gaussians")
    matrix = np.zeros((dim, dim))
    matrix[np.tril_indices(dim)] = values
    return matrix
