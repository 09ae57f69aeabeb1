"""`drop-in <script> name=value... -- <arguments>`. The drop-in scripts call this; it is not for users."""

from collections.abc import Sequence

from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.drop_ins.table import DROP_INS
from kaldi_discrim.errors import DiscrimError


def command_line(arguments: Sequence[str]) -> list[str]:
    """Returns the command that the script stands for, followed by its arguments."""
    if "--" not in arguments or arguments[0] not in DROP_INS:
        raise DiscrimError(f"drop-in is for the scripts that copy-steps writes: {', '.join(DROP_INS)}")
    end = arguments.index("--")
    assignments = (word.partition("=") for word in arguments[1:end])
    values = {name: value.removesuffix("\r") for name, _, value in assignments}  # a config may have DOS line ends
    return DROP_INS[arguments[0]].translate(values, arguments[end + 1 :], Terminal().warn)
