"""Translates the options that Kaldi's scripts hand on to its programs, such as those within --scale-opts."""

import os
from dataclasses import replace

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import flag
from kaldi_discrim.scoring.decode_dir import ScoringOptions

_SCALES = {
    "--transition-scale": "--transition-scale",
    "--acoustic-scale": "--acwt",
    "--self-loop-scale": "--self-loop-scale",
}

# Options of gmm-latgen-faster that we have no counterpart of, with the one value that says what we do anyway.
_FIXED = {
    "--allow-partial": "true",
    "--determinize-lattice": "true",
    "--phone-determinize": "true",
    "--minimize": "false",
}

_WEIGHTS = {
    "--min-lmwt": ("min_lmwt", int),
    "--max-lmwt": ("max_lmwt", int),
    "--word-ins-penalty": ("word_ins_penalty", float),
}


def _parts(word: str) -> tuple[str, str, str]:
    name, equals, value = word.partition("=")
    return flag(name[2:].lower()) if name.startswith("--") else name, equals, value


def scale_options(text: str) -> list[str]:
    """Translates --scale-opts. A scale that it leaves out is 1, as in gmm-align-compiled."""
    scales = dict.fromkeys(_SCALES.values(), "1.0")
    for name, _, value in map(_parts, text.split()):
        ours = _SCALES.get(name, name)
        if ours not in scales or not value:
            allowed = ", ".join(f"{each}=X" for each in _SCALES)
            raise DiscrimError(f"--scale-opts may hold only {allowed}, but it has {name}{value and '='}{value}")
        scales[ours] = value
    return [f"{name}={value}" for name, value in scales.items()]


def decoder_options(text: str) -> list[str]:
    """Translates --decode-extra-opts. An option that `decode` lacks passes too, to be refused there by its name."""
    options = []
    for word in text.split():
        name, equals, value = _parts(word)
        if name not in _FIXED:
            options.append(f"{_SCALES[name] if name == '--acoustic-scale' else name}{equals}{value}")
        elif (value.lower() or "true") != _FIXED[name]:
            raise DiscrimError(f"--decode-extra-opts has {word}, but only {name}={_FIXED[name]} is supported")
    return options


def with_scoring_opts(options: ScoringOptions) -> ScoringOptions:
    """Applies --scoring-opts to our own scoring, if there is no script to take them."""
    has_script = options.scoring_script and os.access(options.scoring_script, os.X_OK)
    if has_script or options.skip_scoring or not options.scoring_opts:
        return options
    words, changes = options.scoring_opts.replace("=", " ").split(), {}
    for word, value in zip(words[::2], [*words[1::2], ""], strict=False):
        try:
            keyword, kind = _WEIGHTS[_parts(word)[0]]
            changes[keyword] = kind(value)
        except (KeyError, ValueError):
            raise DiscrimError(
                f"--scoring-opts has {word} {value}, but there is no {options.scoring_script or '--scoring-script'} to "
                f"take it. Without one it may hold only {', '.join(_WEIGHTS)}, each with one number"
            ) from None
    return replace(options, **changes)
