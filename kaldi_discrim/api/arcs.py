"""The phones and words of a lattice, with their times."""

from pathlib import Path

from kaldi_discrim.arguments import Place, checked
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.lattice.views import TimedArcs, timed_arcs
from kaldi_discrim.model.transitions import TransitionModel


@checked
def phone_arcs(lattice: Lattice, transitions: TransitionModel, *, acwt: float = 0.1) -> TimedArcs:
    """Lists the phones in a lattice, with their times and posteriors.

    Parameters
    ----------
    lattice : Lattice
        The lattice, which is scored by its own costs.
    transitions : TransitionModel
        That of the model which made the lattice.
    acwt : float, default=0.1
        The scale on acoustic costs.

    Returns
    -------
    TimedArcs
        Labelled by the ids in phones.txt.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or does not fit `transitions`.
    """
    return timed_arcs(lattice, transitions, acwt, None)


@checked
def word_arcs(lattice: Lattice, transitions: TransitionModel, lang: Place, *, acwt: float = 0.1) -> TimedArcs:
    """Lists the words in a lattice, with their times and posteriors.

    Parameters
    ----------
    lattice : Lattice
        The lattice, which is scored by its own costs.
    transitions : TransitionModel
        That of the model which made the lattice.
    lang : str or Path
        A lang directory with phones/word_boundary.int.
    acwt : float, default=0.1
        The scale on acoustic costs.

    Returns
    -------
    TimedArcs
        Labelled by the ids in words.txt.

    Raises
    ------
    BadUtterance
        If the lattice is malformed, or does not fit `transitions`.
    DiscrimError
        If `lang` lacks a file, or does not fit `transitions`.
    """
    opened = Lang(Path(lang))
    opened.check_model(transitions, Path("the model"))
    return timed_arcs(lattice, transitions, acwt, opened.word_boundaries)
