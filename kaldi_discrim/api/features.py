"""Features as a model sees them."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.arrays import Floats32
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.runtime.console import LoggingConsole


@checked
def model_features(data: Place, model_dir: Place, transform_dir: Place | None = None) -> Iterator[tuple[str, Floats32]]:
    """Computes a data directory's features as a model sees them: after CMVN, deltas or LDA, and fMLLR.

    Parameters
    ----------
    data : str or Path
        A Kaldi data directory.
    model_dir : str or Path
        A directory with final.mdl and, if the model uses them, final.mat and the `*_opts` files.
    transform_dir : str or Path, optional
        A directory of fMLLR transforms, trans.N. Without it none are applied.

    Yields
    ------
    key : str
        The utterance id.
    features : ndarray of float32, shape (n_frames, dim)
        Ready for a `Scorer`.

    Raises
    ------
    BadUtterance
        If an utterance's features cannot be computed. This ends the iteration.
    DiscrimError
        If a file is missing or damaged, or the features do not fit the model.

    Examples
    --------
    >>> features = dict(kd.model_features("data/train", "exp/tri1_ali"))
    """
    directory, model = DataDirectory(Path(data)), ModelDirectory(Path(model_dir))
    source = model.features(directory, None if transform_dir is None else Path(transform_dir))
    if model.is_adapted and transform_dir is None:
        LoggingConsole().warn(
            f"{model.model_path} was trained on speaker-adapted features, and these are not: "
            "give the directory of the fMLLR transforms as transform_dir"
        )
    for key in directory.features:
        try:
            yield key, source(key)
        except BadUtterance as reason:
            raise BadUtterance(f"{key}: {reason}") from None
