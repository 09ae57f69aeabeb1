"""Turns the variables and arguments of one of Kaldi's scripts into our command line."""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.text import read_lines
from kaldi_discrim.options import flag

EARLIER_FIRST_PASS = "--si-dir=<decode-dir>.si"  # until the directory is known


@dataclass(frozen=True)
class Variable:
    """One of the variables of Kaldi's script, which a config file or `--name value` may set."""

    default: str = ""  # Kaldi's default, which our command must match when given no option
    options: Callable[[str], list[str]] | None = None  # maps a value to our options; by default the same name
    inherited: bool = False  # the script gives it no default, so the environment may set it
    overrides: bool = False  # its options come last, so they win over all others
    within: str = ""  # another variable, whose value its options are put in front of
    caveat: str = ""  # a warning for any value but the default, which follows the option's name


@dataclass(frozen=True)
class DropIn:
    command: str  # our command, with the options that give the script's defaults
    positionals: str
    variables: Mapping[str, Variable]
    obsolete_flags: Collection[str] = ()  # flags that take no value, and that Kaldi's script ignores
    as_options: Mapping[str, str] = field(default_factory=dict)  # our option for each positional that we do not have
    defaults: Sequence[str] = ()  # our options that make us act as Kaldi does, unless they are given

    def translate(
        self, values: Mapping[str, str], arguments: Sequence[str], warn: Callable[[str], None] = lambda _: None
    ) -> list[str]:
        """Returns our command line, given the variables set by config files and the script's `arguments`.

        Arguments that are not the script's own options are ours, and pass unchanged.
        """
        chosen = {
            name: values[name]
            for name, variable in self.variables.items()
            if values.get(name, variable.default) != variable.default
        }
        given, rest = [], [word for word in self._named(arguments) if word not in self.obsolete_flags]
        while rest and rest[0] != "--":
            word = rest.pop(0)
            option, equals, value = word.partition("=")
            name = option[2:].replace("-", "_") if option.startswith("--") else ""
            chosen.pop(name, None)
            if name not in self.variables or self.variables[name].options is None:
                given.append(word)
            elif equals or rest:
                chosen[name] = value if equals else rest.pop(0)
            else:
                raise DiscrimError(f"{option} needs a value")

        for name, variable in self.variables.items():
            if variable.within and name in chosen:
                words = *self._options(name, chosen.pop(name)), chosen.get(variable.within, "")
                chosen[variable.within] = " ".join(words).strip()

        first: list[str] = []
        last: list[str] = []
        for name, variable in self.variables.items():
            if name in chosen:
                (last if variable.overrides else first).extend(self._options(name, chosen[name]))
                if variable.caveat and chosen[name] != variable.default:
                    warn(f"{flag(name)} {variable.caveat}")
        if EARLIER_FIRST_PASS in first:
            first.remove(EARLIER_FIRST_PASS)
            first = _earlier_first_pass((given + rest)[-1:], warn) + first
        named = _option_names(first + given)
        defaults = [option for option in self.defaults if option.partition("=")[0] not in named]
        return [*shlex.split(self.command), *defaults, *first, *given, *last, *rest]

    def _named(self, arguments: Sequence[str]) -> list[str]:
        """Turns the positionals in `as_options` into options. As in Kaldi, the positionals must come last."""
        if not self.as_options:
            return list(arguments)
        names = self.positionals.split()
        options, values = arguments[: -len(names)], arguments[-len(names) :]
        lacks_value = options and options[-1].startswith("--") and options[-1][2:].replace("-", "_") in self.variables
        if len(values) < len(names) or lacks_value or any(value.startswith("--") for value in values):
            raise DiscrimError(f"expected any options, and then {self.positionals}")
        given = dict(zip(names, values, strict=True))
        return [*(f"{option}={given.pop(name)}" for name, option in self.as_options.items()), *options, *given.values()]

    def _options(self, name: str, value: str) -> list[str]:
        options = self.variables[name].options
        return options(value) if options else [f"{flag(name)}={value}"]


def _option_names(words: Sequence[str]) -> set[str]:
    """Returns the options that a command line gives, itself or through a config file of our own kind."""
    configs = [Path(word.partition("=")[2]) for word in words if word.startswith("--config=")]
    lines = [line.partition("#")[0] for path in configs for _, line in read_lines(path)]
    return {flag(name.lower()) for name in re.findall(r"--([\w-]+)", " ".join((*words, *lines)))}


def _earlier_first_pass(decode_dir: Sequence[str], warn: Callable[[str], None]) -> list[str]:
    directory = Path("".join(decode_dir).rstrip("/") + ".si")
    if (directory / LATTICES.format(1)).exists():
        return [f"--si-dir={directory}"]
    warn(f"--stage skips the first pass, but {directory} has no lattices, so that pass is run")
    return []
