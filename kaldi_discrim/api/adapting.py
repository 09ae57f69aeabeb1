"""From a model and a little new speech to a model that suits it."""

from pathlib import Path

from typing_extensions import Unpack

from kaldi_discrim.adaptation.adapt import AdaptOptions, adapt_system
from kaldi_discrim.adaptation.adapt import adapt as run_adapt
from kaldi_discrim.adaptation.models import Adaptation
from kaldi_discrim.api.keywords import AdaptKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import Place, require
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.options import lists_options
from kaldi_discrim.runtime.console import LoggingConsole


@lists_options(AdaptOptions)
def adapt(*paths: Place, **options: Unpack[AdaptKeywords]) -> Adaptation:
    """Adapts a system or a model to some speech, with or without transcripts, as `kaldi-discrim adapt` does.

    Parameters
    ----------
    *paths : str or Path
        A corpus as for `build`, a system directory, and the system directory to write. Or four: Kaldi's data, lang
        and model directories, and the model directory to write.
    **options
        Those below.

    Returns
    -------
    Adaptation
        The method that was chosen, and what it gained on held-out speech.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too little of the speech can be used, or an option is wrong.

    Examples
    --------
    >>> kd.adapt("recordings/mine", "system", "my_system").errors_after
    >>> kd.adapt("data/noisy", "data/lang", "exp/tri2", "exp/tri2_noisy").method
    """
    for path in paths:
        require("each path", path, Place)
    chosen, places, console = AdaptOptions.of(given(options, AdaptOptions)), list(map(Path, paths)), LoggingConsole()
    if len(places) == 3:
        return adapt_system(places[0], places[1], places[2], chosen, console)
    if len(places) == 4:
        return run_adapt(places[0], places[1], places[2], places[3], chosen, console)
    raise ArgumentError(f"adapt takes three paths or four, but got {len(places)}")
