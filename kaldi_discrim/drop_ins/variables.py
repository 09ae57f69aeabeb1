"""The variables that several of Kaldi's scripts have."""

from kaldi_discrim.drop_ins.translation import Variable
from kaldi_discrim.errors import DiscrimError

ONLY_WARN = ("--max-unknown=1",)  # Kaldi goes on, however many words are unknown
JOBS = {"nj": Variable("4"), "cmd": Variable("run.pl")}


def no_effect(_: str) -> list[str]:
    """Ignores a variable that Kaldi's script declares and never reads."""
    return []


def unneeded(default: str, reason: str) -> Variable:
    """Declares a variable that only says how Kaldi spreads its work, and so cannot change a result."""
    return Variable(default, no_effect, caveat=f"has no effect here, and none on the result in Kaldi. {reason}")


def stage_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise DiscrimError(f"stage must be a whole number, not {text}") from None
