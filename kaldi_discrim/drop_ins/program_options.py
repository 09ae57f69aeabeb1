"""Translates the options that Kaldi's scripts hand on to its programs, such as those within --scale-opts."""

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.steps.program_options import option_parts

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


def scale_options(text: str) -> list[str]:
    """Translates --scale-opts. A scale that it leaves out is 1, as in gmm-align-compiled."""
    scales = dict.fromkeys(_SCALES.values(), "1.0")
    for name, _, value in map(option_parts, text.split()):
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
        name, equals, value = option_parts(word)
        if name not in _FIXED:
            options.append(f"{_SCALES[name] if name == '--acoustic-scale' else name}{equals}{value}")
        elif (value.lower() or "true") != _FIXED[name]:
            raise DiscrimError(f"--decode-extra-opts has {word}, but only {name}={_FIXED[name]} is supported")
    return options
