"""Translates the options that Kaldi's scripts hand on to its programs, such as those within --scale-opts."""

from collections.abc import Mapping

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
    return _settings("--scale-opts", text, _SCALES, "1.0")


def graph_scale_options(text: str) -> list[str]:
    """Translates the --scale-opts that go to compile-train-graphs, where a scale that is left out is 0."""
    return _settings("--scale-opts", text, {name: name for name in ("--transition-scale", "--self-loop-scale")}, "0.0")


def context_options(text: str) -> list[str]:
    return _settings("--context-opts", text, {name: name for name in ("--context-width", "--central-position")})


def _settings(option: str, text: str, ours: Mapping[str, str], default: str = "") -> list[str]:
    """Renames each --name=value of an option's `text`. `ours` has our name for each that it may hold."""
    values = dict.fromkeys(ours.values(), default)
    for name, _, value in map(option_parts, text.split()):
        if ours.get(name, name) not in values or not value:
            allowed = ", ".join(f"{each}=X" for each in ours)
            raise DiscrimError(f"{option} may hold only {allowed}, but it has {name}{value and '='}{value}")
        values[ours.get(name, name)] = value
    return [f"{name}={value}" for name, value in values.items() if value]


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
