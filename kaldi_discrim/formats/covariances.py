"""The section that we add to a Kaldi model file if its covariances are not diagonal."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.sections import Section, write_section
from kaldi_discrim.io.reader import Reader
from kaldi_discrim.io.writer import Writer
from kaldi_discrim.model.covariances import FullGmms, ProjectedGmms
from kaldi_discrim.model.gmm import Gmms

COVARIANCES = "<KaldiDiscrimCovariances>"
VERSION = 1

_WORST_CONDITION = 1e8


def write_covariances(writer: Writer, gmms: Gmms) -> None:
    if isinstance(gmms, FullGmms):
        write_section(writer, COVARIANCES, VERSION, {"Correlations": gmms.correlations.astype(np.float32)})
    elif isinstance(gmms, ProjectedGmms):
        arrays: dict[str, np.ndarray] = {
            "Classes": gmms.classes,
            "Transforms": gmms.transforms,
            "UsefulDims": gmms.useful_dims,
        }
        write_section(writer, COVARIANCES, VERSION, arrays)


def read_covariances(reader: Reader) -> Callable[[Gmms], Gmms]:
    """Reads the section, and returns a function that applies it to the diagonal mixtures that follow in the file."""
    return partial(_completed, Section(reader, VERSION))


def _completed(section: Section, gmms: Gmms) -> Gmms:
    count, dim, diagonal = gmms.num_gaussians, gmms.dim, (gmms.offsets, gmms.weights, gmms.means, gmms.variances)
    if "Correlations" in section:
        correlations = section.floats("Correlations", count, dim * (dim - 1) // 2)
        if not -1 < correlations.min(initial=0) <= correlations.max(initial=0) < 1:
            raise FormatError("the model has a correlation that is not between -1 and 1")
        return FullGmms(*diagonal, correlations.astype(np.float32, copy=False))
    transforms = section.floats("Transforms", None, dim, dim).astype(np.float64)
    classes = section.integers("Classes", range(len(transforms)), count)
    if not np.all(np.linalg.cond(transforms) < _WORST_CONDITION):
        raise FormatError("the model has a transform that cannot be inverted")
    return ProjectedGmms(
        *diagonal, classes, transforms, section.integers("UsefulDims", range(dim + 1), len(transforms))
    )
