"""Updates a model from statistics, as gmm-est-gaussians-ebw and gmm-est-weights-ebw do together.

--tau smooths towards the model that is read.

The defaults are not Kaldi's: D and the weights are found as in Povey's thesis. --preset gives the update of one of
Kaldi's scripts, and `--preset kaldi-mpe --tau 0` that of the two programs with no options.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.pipes import add_binary, load_accumulators, load_diagonal_model
from kaldi_discrim.cli.presets import chosen_options
from kaldi_discrim.formats.accumulators import Accumulators
from kaldi_discrim.formats.model import save_model
from kaldi_discrim.model.statistics import Statistics
from kaldi_discrim.training.settings import PRESETS
from kaldi_discrim.update.reestimate import UpdateOptions, reestimate_once

_FOR_TRAIN = ("prior", "e_increment", "covariance", "off_diagonal")
_OPTIONS = [name for name in UpdateOptions.__dataclass_fields__ if not name.startswith(_FOR_TRAIN)]
_PRESETS = [name for name, values in PRESETS.items() if "prior" not in values]  # other priors need more statistics


def parser() -> Parser:
    result = Parser("update", __doc__, "model-in", "num-stats", "den-stats", "model-out", main=("preset", "tau"))
    result.add("preset", str, "the update of one of Kaldi's scripts", choices=_PRESETS)
    add_binary(result)
    result.add_options("update", UpdateOptions, _OPTIONS)
    return result


def main(arguments: Sequence[str]) -> None:
    given = parser().parse(arguments)
    options = UpdateOptions(**chosen_options(given, _OPTIONS, _PRESETS))
    model = load_diagonal_model(given["model_in"])
    empty = Accumulators(model.gmms.offsets, Statistics.zeros(model))
    numerator, denominator = (
        load_accumulators(given[name], empty, given["model_in"]) for name in ("num_stats", "den_stats")
    )
    updated = reestimate_once(model, numerator.statistics, denominator.statistics, options)
    save_model(given["model_out"], updated, binary=given["binary"])
