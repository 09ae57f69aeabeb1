"""One update, for a training loop of the user's own."""

from typing_extensions import Unpack

from kaldi_discrim.api.keywords import UpdateKeywords
from kaldi_discrim.api.options import given
from kaldi_discrim.arguments import checked
from kaldi_discrim.loss.arguments import checked_statistics
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.options import lists_options
from kaldi_discrim.update.reestimate import UpdateOptions, reestimate_once


@lists_options(UpdateOptions)
@checked
def update_model(model: Model, statistics: tuple[Statistics, Statistics], **options: Unpack[UpdateKeywords]) -> Model:
    """Updates a model once, as gmm-est-gaussians-ebw and gmm-est-weights-ebw do together.

    Parameters
    ----------
    model : Model
        The model with which the statistics were accumulated. It is not changed.
    statistics : (Statistics, Statistics)
        Numerator and denominator statistics, from `Scorer.accumulate`.
    **options
        Those below. `prior` can only be 'model' here, so `tau` smooths towards `model`.

    Returns
    -------
    Model
        The updated model.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    DiscrimError
        If an option's value is not allowed.
    TypeError
        If there is no such option.

    Examples
    --------
    >>> model = kd.update_model(model, statistics, tau=400, d_rule="kaldi", weight_update="kaldi")
    """
    chosen = UpdateOptions(**given(options, UpdateOptions))
    return reestimate_once(model, *checked_statistics("statistics", statistics, model), chosen)
