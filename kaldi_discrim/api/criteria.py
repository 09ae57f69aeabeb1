"""A criterion of the user's own."""

from collections.abc import Callable, Sequence

from kaldi_discrim.arguments import checked
from kaldi_discrim.arrays import Floats
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.criteria.custom import PhoneArcs, from_accuracy
from kaldi_discrim.errors import DiscrimError


@checked
def add_criterion(name: str, accuracy: Callable[[PhoneArcs], Floats | Sequence[float]], *, tau: float = 100) -> None:
    """Defines a criterion: the expected value of an accuracy that is a sum over a path's phones.

    The name then works wherever a criterion's does, but only in this process: jobs started with `cmd` do not
    know it.

    Parameters
    ----------
    name : str
        Letters, digits, `_` and `-`.
    accuracy : callable
        Takes a `PhoneArcs`, and returns one finite number per arc, of shape (n_arcs,). Higher is better.
    tau : float, default=100
        The default recipe's `tau` for this criterion.

    Raises
    ------
    DiscrimError
        If the name is in use or is not valid.

    Examples
    --------
    >>> kd.add_criterion("onset", lambda arcs: arcs.phone == arcs.reference_phone[arcs.start], tau=20)
    """
    if name in CRITERIA or not name.replace("-", "_").isidentifier():
        raise DiscrimError(f"{name!r} is taken, or is not a name")
    CRITERIA[name] = from_accuracy(name, accuracy, tau)
