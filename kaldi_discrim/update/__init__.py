"""Update rules and priors: from statistics to a new model. A new rule is a file and a line here."""

from kaldi_discrim.update.ebw import ebw, quasi_newton
from kaldi_discrim.update.interface import Rule
from kaldi_discrim.update.linear_den import linear_den, newton
from kaldi_discrim.update.rprop import rprop

RULES: dict[str, Rule] = {
    "ebw": ebw,
    "linear-den": linear_den,
    "newton": newton,
    "quasi-newton": quasi_newton,
    "rprop": rprop,
}
