"""The scripts that stand in for Kaldi's, and what the variables of each mean here. A new one is a row of `DROP_INS`.

A drop-in does in the shell what only the shell can: it sources path.sh and each --config. It hands the resulting
variables and its own arguments to `kaldi-discrim drop-in`, which calls `DropIn.translate`.
"""

import re
import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmpe import NUM_SELECTED
from kaldi_discrim.io.text import read_lines
from kaldi_discrim.options import flag
from kaldi_discrim.steps.program_options import decoder_options, scale_options

_EARLIER_FIRST_PASS = "--si-dir=<decode-dir>.si"  # until the directory is known


@dataclass(frozen=True)
class Variable:
    """One of the variables of Kaldi's script, which a config file or `--name value` may set."""

    default: str = ""  # Kaldi's default, which our command must match when given no option
    options: Callable[[str], list[str]] | None = None  # maps a value to our options; by default the same name
    inherited: bool = False  # the script gives it no default, so the environment may set it
    overrides: bool = False  # its options come last, so they win over all others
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

        first: list[str] = []
        last: list[str] = []
        for name, variable in self.variables.items():
            if name in chosen:
                (last if variable.overrides else first).extend(self._options(name, chosen[name]))
                if variable.caveat and chosen[name] != variable.default:
                    warn(f"{flag(name)} {variable.caveat}")
        if _EARLIER_FIRST_PASS in first:
            first.remove(_EARLIER_FIRST_PASS)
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


def no_effect(_: str) -> list[str]:
    """Ignores a variable that Kaldi's script declares and never reads."""
    return []


def _unneeded(default: str, reason: str) -> Variable:
    """Declares a variable that only says how Kaldi spreads its work, and so cannot change a result."""
    return Variable(default, no_effect, caveat=f"has no effect here, and none on the result in Kaldi. {reason}")


def _smoothing(to_model: str) -> list[str]:
    if to_model not in ("true", "false"):
        raise DiscrimError(f"smooth_to_model must be true or false, not {to_model}")
    return ["--prior=model" if to_model == "true" else "--prior=ml"]


def _gaussian_selection(count: str) -> list[str]:
    if count != str(NUM_SELECTED):
        raise DiscrimError(
            f"ngselect must be {NUM_SELECTED}, not {count}: a final.fmpe cannot tell a decoder of another"
        )
    return []


def _stage(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise DiscrimError(f"stage must be a whole number, not {text}") from None


def _aligning_stage(stage: str) -> list[str]:
    """Checks the --stage of steps/align_fmllr.sh, which from 3 on takes the transforms that are in its directory."""
    if _stage(stage) >= 3:
        raise DiscrimError(
            f"--stage {stage} is not supported. Leave it out, since a rerun keeps the passes that are up to date. "
            "To align with transforms that you have, give them to align_si.sh as --transform-dir"
        )
    return []


def _decoding_stage(stage: str) -> list[str]:
    """Translates the --stage of steps/decode_fmllr.sh, which keeps the first pass from 1 on, and all from 5 on."""
    if _stage(stage) >= 5:
        return ["--stage=1"]
    return ["--stage=0", *([_EARLIER_FIRST_PASS] if _stage(stage) >= 1 else [])]


def _earlier_first_pass(decode_dir: Sequence[str], warn: Callable[[str], None]) -> list[str]:
    directory = Path("".join(decode_dir).rstrip("/") + ".si")
    if (directory / LATTICES.format(1)).exists():
        return [f"--si-dir={directory}"]
    warn(f"--stage skips the first pass, but {directory} has no lattices, so that pass is run")
    return []


_ONLY_WARN = ("--max-unknown=1",)  # Kaldi goes on, however many words are unknown
_KALDIS_SCORING = (*_ONLY_WARN, "--min-lmwt=7", "--max-lmwt=17")

_JOBS = {"nj": Variable("4"), "cmd": Variable("run.pl")}
_DECODING = {
    **_JOBS,
    "beam": Variable("13.0"),
    "num_threads": Variable("1"),
    "parallel_opts": Variable("", no_effect),
}

_ALIGNING_ARGUMENTS = "<data> <lang> <src-dir> <ali-dir>"
_ALIGNING = {
    **_JOBS,
    "use_graphs": Variable("false"),
    "scale_opts": Variable("--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1", scale_options),
    "beam": Variable("10"),
    "retry_beam": Variable("40"),
    "careful": Variable("false"),
    "boost_silence": Variable("1.0"),
}

_TESTING_ARGUMENTS = "<graph-dir> <data> <decode-dir>"
_TESTING = {
    **_DECODING,
    "lattice_beam": Variable("6.0"),
    "acwt": Variable("0.083333"),
    "max_active": Variable("7000"),
    "scoring_opts": Variable(),
    "skip_scoring": Variable("false"),
}

_TRAINING_ARGUMENTS = "<data> <lang> <ali> <denlats> <exp>"
_TRAINING = {
    "cmd": Variable("run.pl"),
    "stage": Variable(),  # Kaldi's default is 0, but here a rerun continues unless it is told to start again
    "num_iters": Variable("4"),
    "acwt": Variable("0.1"),
    "tau": Variable("400"),
}
# Kaldi's two scripts declare smooth_to_mode but read smooth_to_model. They never read `cancel` or `weight_tau`.
_SMOOTHING = {
    "smooth_to_mode": Variable("true", no_effect),
    "smooth_to_model": Variable("", _smoothing, inherited=True),
}

_FMMI_ARGUMENTS = "<data> <lang> <ali> <dubm-dir> <denlats> <exp>"
_FMMI = {
    **{name: _TRAINING[name] for name in ("cmd", "stage", "acwt")},
    "boost": Variable("0.0"),
    "cancel": Variable("true"),
    "drop_frames": Variable("false"),
    "ngselect": Variable("2", _gaussian_selection),
}

DROP_INS = {
    "mkgraph.sh": DropIn(
        "make-graph", "<lang> <model-dir> <graph-dir>", {}, ("--mono", "--left-biphone", "--quinphone")
    ),
    "align_si.sh": DropIn("align --fmllr=false", _ALIGNING_ARGUMENTS, _ALIGNING, defaults=_ONLY_WARN),
    "align_fmllr.sh": DropIn(
        "align --fmllr=true --write-graphs=true",
        _ALIGNING_ARGUMENTS,
        {
            **_ALIGNING,
            "stage": Variable(
                "0", _aligning_stage, caveat="skips no pass here, but those that are up to date are kept"
            ),
            "fmllr_update_type": Variable("full"),
        },
        defaults=_ONLY_WARN,
    ),
    "make_denlats.sh": DropIn(
        "make-denlats --lattice-beam=7",
        "<data> <lang> <src-dir> <denlat-dir>",
        {
            **_DECODING,
            "transform_dir": Variable(),
            "sub_split": _unneeded("1", "To use more cores, give --num-threads"),
            "lattice_beam": Variable("7.0"),
            "acwt": Variable("0.1"),
            "max_active": Variable("5000"),
            "max_mem": Variable("20000000"),
        },
        defaults=_ONLY_WARN,
    ),
    "decode.sh": DropIn(
        "decode --fmllr=false --scoring-script local/score.sh",
        _TESTING_ARGUMENTS,
        {
            **_TESTING,
            "transform_dir": Variable(),
            "iter": Variable(),
            "model": Variable(),
            "stage": Variable("0"),
            "decode_extra_opts": Variable("", decoder_options, overrides=True),
        },
        defaults=_KALDIS_SCORING,
    ),
    "decode_fmllr.sh": DropIn(
        "decode --fmllr=true --scoring-script local/score.sh",
        _TESTING_ARGUMENTS,
        {
            **_TESTING,
            "stage": Variable("0", _decoding_stage),
            "first_beam": Variable("10.0"),
            "first_max_active": Variable("2000"),
            "alignment_model": Variable(),
            "adapt_model": Variable(),
            "final_model": Variable(),
            "si_dir": Variable(),
            "silence_weight": Variable("0.01"),
            "fmllr_update_type": Variable("full"),
            "max_fmllr_jobs": _unneeded("25", "To limit the jobs, add --max-jobs-run to --cmd"),
        },
        defaults=_KALDIS_SCORING,
    ),
    "train_mmi.sh": DropIn(
        "train --preset kaldi-mmi",
        _TRAINING_ARGUMENTS,
        {
            **_TRAINING,
            "boost": Variable("0.0"),
            "cancel": Variable("true"),
            "drop_frames": Variable("false"),
            "weight_tau": Variable("10"),
        },
        defaults=_ONLY_WARN,
    ),
    "train_mmi_fmmi.sh": DropIn(
        "train --preset kaldi-mmi --fmpe=true",
        _FMMI_ARGUMENTS,
        {
            **_FMMI,
            "schedule": Variable("fmmi fmmi fmmi fmmi mmi mmi mmi mmi"),
            "learning_rate": Variable("0.01"),
            "tau": Variable("400"),
            "weight_tau": Variable("10"),
            "indirect": Variable("true", no_effect),
        },
        as_options={"<dubm-dir>": "--ubm"},
        defaults=_ONLY_WARN,
    ),
    "train_mmi_fmmi_indirect.sh": DropIn(
        "train --preset kaldi-mmi --fmpe=true --indirect-derivative=true --learning-rate=0.02 --tau=200 --weight-tau=0 "
        "--schedule='fmmi mmi fmmi mmi fmmi mmi fmmi mmi'",
        _FMMI_ARGUMENTS,
        {
            **_FMMI,
            "schedule": Variable("fmmi mmi fmmi mmi fmmi mmi fmmi mmi"),
            "learning_rate": Variable("0.02"),
            "tau": Variable("200"),
        },
        as_options={"<dubm-dir>": "--ubm"},
        defaults=_ONLY_WARN,
    ),
    "train_mpe.sh": DropIn(
        "train --preset kaldi-mpe",
        _TRAINING_ARGUMENTS,
        {**_TRAINING, **_SMOOTHING, "boost": Variable("0.0")},
        defaults=_ONLY_WARN,
    ),
    "train_smbr.sh": DropIn(
        "train --preset kaldi-smbr",
        _TRAINING_ARGUMENTS,
        {**_TRAINING, **_SMOOTHING, "one_silence_class": Variable("false")},
        defaults=_ONLY_WARN,
    ),
}
