"""system.json, which marks a directory that `build` wrote, and holds what was chosen and measured on validation."""

import json
import math
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import naming, read_bytes

SYSTEM_FILE = "system.json"
VERSION = 2


@dataclass(frozen=True)
class SystemInfo:
    """The result of `build`, as its system.json holds it.

    Attributes
    ----------
    lmwt, word_ins_penalty : float
        The language model's weight and the word insertion penalty with which validation had the fewest errors.
    discriminative : bool
        Whether final.mdl is the discriminatively trained model. If that did not help, it is the ML model.
    validation_wer, ml_validation_wer : float
        In percent, of final.mdl and of the ML model, on speech that neither was trained on.
    validation_words : int
        The number of words in that speech.
    mllr : bool
        Whether decoding ends by adapting the means to each speaker, as it did for `validation_wer`.
    """

    lmwt: float
    word_ins_penalty: float
    discriminative: bool
    validation_wer: float
    ml_validation_wer: float
    validation_words: int
    mllr: bool = False


def read_system_file(directory: Path) -> SystemInfo | None:
    """Returns None if the directory has no system.json."""
    if not (path := directory / SYSTEM_FILE).exists():
        return None
    with naming(path):
        try:
            stored = json.loads(read_bytes(path))
            if stored["version"] > VERSION:
                raise FormatError("it was written by a later release of kaldi-discrim")
            stored |= {"mllr": False} if stored["version"] == 1 else {}
            info = SystemInfo(**{field.name: stored[field.name] for field in fields(SystemInfo)})
            if _is_sound(info):
                return info
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            pass
        raise FormatError("it is damaged. Restore it, or run build again")


def _is_sound(info: SystemInfo) -> bool:
    numbers = info.lmwt, info.word_ins_penalty, info.validation_wer, info.ml_validation_wer
    are_finite = all(type(number) in (int, float) and math.isfinite(number) for number in numbers)
    are_flags = all(type(flag) is bool for flag in (info.discriminative, info.mllr))
    return are_finite and are_flags and info.lmwt > 0 and type(info.validation_words) is int


def encode_system_file(info: SystemInfo) -> bytes:
    return json.dumps({"version": VERSION, **asdict(info)}, indent=1).encode() + b"\n"
