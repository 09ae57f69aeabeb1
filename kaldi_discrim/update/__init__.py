"""Update rules and priors, which turn statistics into a new model. To add a rule, write it and list it in RULES."""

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
