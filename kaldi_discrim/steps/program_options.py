"""Reads options that are spelled as for Kaldi's programs, such as those within --scoring-opts."""

import os
from dataclasses import replace

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import flag
from kaldi_discrim.scoring.decode_dir import ScoringOptions

_WEIGHTS = {
    "--min-lmwt": ("min_lmwt", int),
    "--max-lmwt": ("max_lmwt", int),
    "--word-ins-penalty": ("word_ins_penalty", float),
}


def option_parts(word: str) -> tuple[str, str, str]:
    """Splits --name=value at the sign, and gives the name our spelling."""
    name, equals, value = word.partition("=")
    return flag(name[2:].lower()) if name.startswith("--") else name, equals, value


def with_scoring_opts(options: ScoringOptions) -> ScoringOptions:
    """Applies --scoring-opts to our own scoring, if there is no script to take them."""
    has_script = options.scoring_script and os.access(options.scoring_script, os.X_OK)
    if has_script or options.skip_scoring or not options.scoring_opts:
        return options
    words, changes = options.scoring_opts.replace("=", " ").split(), {}
    for word, value in zip(words[::2], [*words[1::2], ""], strict=False):
        try:
            keyword, kind = _WEIGHTS[option_parts(word)[0]]
            changes[keyword] = kind(value)
        except (KeyError, ValueError):
            raise DiscrimError(
                f"--scoring-opts has {word} {value}, but there is no {options.scoring_script or '--scoring-script'} to "
                f"take it. Without one it may hold only {', '.join(_WEIGHTS)}, each with one number"
            ) from None
    return replace(options, **changes)
