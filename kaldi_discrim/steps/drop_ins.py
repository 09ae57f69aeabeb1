"""The scripts that stand in for Kaldi's, and what the variables of each mean here. A new one is a row of `DROP_INS`.

A drop-in does in the shell what only the shell can: it sources path.sh and each --config. It hands the resulting
variables and its own arguments to `kaldi-discrim drop-in`, which calls `DropIn.translate`.
"""

import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmpe import NUM_SELECTED
from kaldi_discrim.options import flag


@dataclass(frozen=True)
class Variable:
    """One of the variables of Kaldi's script, which a config file or `--name value` may set."""

    default: str = ""  # Kaldi's default, which our command must match when given no option
    options: Callable[[str], list[str]] | None = None  # maps a value to our options; by default the same name
    inherited: bool = False  # the script gives it no default, so the environment may set it


@dataclass(frozen=True)
class DropIn:
    command: str  # our command, with the options that give the script's defaults
    positionals: str
    variables: Mapping[str, Variable]
    obsolete_flags: Collection[str] = ()  # flags that take no value, and that Kaldi's script ignores
    as_options: Mapping[str, str] = field(default_factory=dict)  # our option for each positional that we do not have

    def translate(self, values: Mapping[str, str], arguments: Sequence[str]) -> list[str]:
        """Returns our command line, given the variables set by config files and the script's `arguments`.

        Arguments that are not the script's own options are ours, and pass unchanged.
        """
        configured = {
            name: values[name]
            for name, variable in self.variables.items()
            if values.get(name, variable.default) != variable.default
        }
        given, rest = [], [word for word in self._named(arguments) if word not in self.obsolete_flags]
        while rest and rest[0] != "--":
            word = rest.pop(0)
            option, equals, value = word.partition("=")
            name = option[2:].replace("-", "_") if option.startswith("--") else ""
            configured.pop(name, None)
            if name not in self.variables or self.variables[name].options is None:
                given.append(word)
            elif equals or rest:
                given += self._options(name, value if equals else rest.pop(0))
            else:
                raise DiscrimError(f"{option} needs a value")
        from_config = [option for name, value in configured.items() for option in self._options(name, value)]
        return [*shlex.split(self.command), *from_config, *given, *rest]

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


def no_effect(_: str) -> list[str]:
    """Ignores a variable that Kaldi's script declares and never reads, or that cannot change a result."""
    return []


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


def _fmllr_stage(stage: str) -> list[str]:
    """Translates the --stage of steps/decode_fmllr.sh, which only scores from 5 on. A rerun keeps finished passes."""
    try:
        return ["--stage=1" if int(stage) >= 5 else "--stage=0"]
    except ValueError:
        raise DiscrimError(f"stage must be a whole number, not {stage}") from None


def _program_options(text: str) -> list[str]:
    """Translates a variable that holds the options of one of Kaldi's programs."""
    return text.replace("--acoustic-scale=", "--acwt=").split()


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
    "use_graphs": Variable("false", no_effect),
    "scale_opts": Variable("--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1", _program_options),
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
    "align_si.sh": DropIn("align --fmllr=false", _ALIGNING_ARGUMENTS, _ALIGNING),
    "align_fmllr.sh": DropIn(
        "align --fmllr=true",
        _ALIGNING_ARGUMENTS,
        {**_ALIGNING, "stage": Variable("0", no_effect), "fmllr_update_type": Variable("full")},
    ),
    "make_denlats.sh": DropIn(
        "make-denlats --lattice-beam=7",
        "<data> <lang> <src-dir> <denlat-dir>",
        {
            **_DECODING,
            "transform_dir": Variable(),
            "sub_split": Variable("1", no_effect),
            "lattice_beam": Variable("7.0"),
            "acwt": Variable("0.1"),
            "max_active": Variable("5000"),
            "max_mem": Variable("20000000"),
        },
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
            "decode_extra_opts": Variable("", _program_options),
        },
    ),
    "decode_fmllr.sh": DropIn(
        "decode --fmllr=true --scoring-script local/score.sh",
        _TESTING_ARGUMENTS,
        {
            **_TESTING,
            "stage": Variable("0", _fmllr_stage),
            "first_beam": Variable("10.0"),
            "first_max_active": Variable("2000"),
            "alignment_model": Variable(),
            "adapt_model": Variable(),
            "final_model": Variable(),
            "si_dir": Variable(),
            "silence_weight": Variable("0.01"),
            "fmllr_update_type": Variable("full"),
            "max_fmllr_jobs": Variable("25", no_effect),
        },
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
    ),
    "train_mpe.sh": DropIn(
        "train --preset kaldi-mpe", _TRAINING_ARGUMENTS, {**_TRAINING, **_SMOOTHING, "boost": Variable("0.0")}
    ),
    "train_smbr.sh": DropIn(
        "train --preset kaldi-smbr",
        _TRAINING_ARGUMENTS,
        {**_TRAINING, **_SMOOTHING, "one_silence_class": Variable("false")},
    ),
}
