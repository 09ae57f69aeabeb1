"""final.fmpe and final.dubm, as steps/train_mmi_fmmi.sh and steps/train_diag_ubm.sh write them."""

import numpy as np

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.errors import FormatError
from kaldi_discrim.features.fmpe import Context, Fmpe, Ubm
from kaldi_discrim.formats.matrix import read_member, write_member
from kaldi_discrim.formats.mixture import read_mixture, write_mixture
from kaldi_discrim.io.reader import Reader, parse_numbers
from kaldi_discrim.io.writer import Writer


@np.errstate(all="ignore")
def read_ubm(reader: Reader) -> Ubm:
    """Reads the UBM from a final.dubm, or from the start of a final.fmpe."""
    reader.read_mode()
    ubm = Ubm(*(np.array(each, np.float32, order="C") for each in read_mixture(reader, None, 0)))
    finite = all(np.isfinite(each).all() for each in (ubm.weights, ubm.means, ubm.precisions, 1 / ubm.precisions))
    if not (finite and ubm.weights.min() >= 0 and ubm.weights.any() and ubm.precisions.min() > 0):
        raise FormatError("the UBM has a parameter that is out of range, so it is damaged")
    return ubm


@np.errstate(all="ignore")
def read_fmpe(reader: Reader) -> Fmpe:
    ubm = read_ubm(reader)
    count, dim = ubm.precisions.shape
    contexts, posterior_scale = _parse_contexts(reader.token()), reader.real()
    projection = np.require(read_member(reader, 2), np.float32, ["C", "A"])
    if projection.shape != (count * (dim + 1), len(contexts) * dim):
        raise FormatError("the fMPE projection does not agree in size with its Gaussians and contexts")
    unwhitening = _read_lower_triangle(reader, dim)
    if not all(np.isfinite(each).all() for each in (posterior_scale, projection, unwhitening)):
        raise FormatError("the fMPE transform has a parameter that is out of range, so it is damaged")
    return Fmpe(ubm, posterior_scale, projection.reshape(count, dim + 1, -1), contexts, unwhitening)


def write_fmpe(writer: Writer, fmpe: Fmpe) -> None:
    """Writes a final.fmpe. Only the binary form is supported."""
    assert writer.binary
    ubm = fmpe.ubm
    writer.write_mode()
    write_mixture(writer, [ubm.constants, ubm.weights, ubm.scaled_means, ubm.precisions])
    writer.token(":".join(";".join(f"{distance},{weight}" for distance, weight in pairs) for pairs in fmpe.contexts))
    writer.real(fmpe.posterior_scale)
    write_member(writer, fmpe.projection.reshape(-1, fmpe.projection.shape[2]))
    writer.token("FP")
    writer.integer(fmpe.dim)
    writer.write(fmpe.unwhitening[np.tril_indices(fmpe.dim)].tobytes())


def _parse_contexts(text: str) -> tuple[Context, ...]:
    """Parses contexts written as in `0,1.0:-1,1.0:-2,0.5;-3,0.5`."""
    try:
        contexts = ([pair.split(",") for pair in context.split(";")] for context in text.split(":"))
        return tuple(tuple((int(distance), float(weight)) for distance, weight in pairs) for pairs in contexts)
    except ValueError:
        raise FormatError(f"expected the contexts of an fMPE transform, but found {text[:30]!a}") from None


def _read_lower_triangle(reader: Reader, dim: int) -> Floats32:
    size = dim * (dim + 1) // 2
    if reader.binary:
        dtype = np.dtype("<f4" if reader.expect("FP", "DP") == "FP" else "<f8")
        values = np.frombuffer(reader.take(size * dtype.itemsize if reader.count() == dim else 0), dtype)
    else:
        reader.expect("[")
        values = parse_numbers(reader.until(b"]"), np.float64)
    if len(values) != size:
        raise FormatError("the last matrix of the fMPE transform does not agree in size with its Gaussians")
    matrix = np.zeros((dim, dim), np.float32)
    matrix[np.tril_indices(dim)] = values
    return matrix
