"""The variables that several of Kaldi's scripts have."""

from kaldi_discrim.drop_ins.program_options import scale_options
from kaldi_discrim.drop_ins.translation import Variable
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import flag

ONLY_WARN = ("--max-unknown=1",)  # Kaldi goes on, however many words are unknown
JOBS = {"nj": Variable("4"), "cmd": Variable("run.pl")}
ALIGNING = {
    "scale_opts": Variable("--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1", scale_options),
    "beam": Variable("10"),
    "retry_beam": Variable("40"),
    "careful": Variable("false"),
    "boost_silence": Variable("1.0"),
}


def no_effect(_: str) -> list[str]:
    """Ignores a variable that Kaldi's script declares and never reads."""
    return []


def unneeded(default: str, reason: str) -> Variable:
    """Declares a variable that only says how Kaldi spreads its work, and so cannot change a result."""
    return Variable(default, no_effect, caveat=f"has no effect here, and none on the result in Kaldi. {reason}")


def unsupported(name: str, default: str, advice: str) -> Variable:
    """Declares a variable that we can honour only at its default."""

    def refuse(value: str) -> list[str]:
        if value != default:
            raise DiscrimError(f"{flag(name)} {value} is not supported. {advice}")
        return []

    return Variable(default, refuse)


def is_true(name: str, value: str) -> bool:
    if value not in ("true", "false"):
        raise DiscrimError(f"{name} must be true or false, not {value}")
    return value == "true"


def stage_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise DiscrimError(f"stage must be a whole number, not {text}") from None
