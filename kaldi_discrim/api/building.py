"""From recordings and a lexicon to a system."""

from pathlib import Path

from typing_extensions import Unpack

from kaldi_discrim.api.keywords import BuildKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.dirs.system import SystemInfo
from kaldi_discrim.options import lists_options
from kaldi_discrim.recipe.build import build as run_build
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.runtime.console import LoggingConsole


@lists_options(BuildOptions)
@checked
def build(corpus: Place, lexicon: Place, system_dir: Place, **options: Unpack[BuildKeywords]) -> SystemInfo:
    """Trains a whole system from recordings and a lexicon, as `kaldi-discrim build` does.

    Parameters
    ----------
    corpus : str or Path
        A Kaldi data directory with wav.scp, or a folder of speakers' folders of recordings and transcripts.
    lexicon : str or Path
        A file of words and their phones, or a Kaldi dict directory.
    system_dir : str or Path
        The directory to write. The stages there that are up to date are kept.
    **options
        Those below.

    Returns
    -------
    SystemInfo
        The validation WER, and the weights that were chosen.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an input is missing or damaged, too little of the corpus can be used, or an option is wrong.

    Examples
    --------
    >>> kd.build("recordings/train", "lexicon.txt", "system").validation_wer
    """
    chosen = BuildOptions.of(given(options, BuildOptions))
    return run_build(Path(corpus), Path(lexicon), Path(system_dir), chosen, LoggingConsole())
