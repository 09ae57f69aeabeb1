"""What a lang directory says about each phone."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class PhoneSet:
    """Tables indexed by phone id. Phone 0 stands for no phone, and counts as silence."""

    names: tuple[str, ...]  # without the position in the word
    base: Ints  # the same id for AH_B, AH_E, AH_I and AH_S: the lowest of theirs
    is_silence: Bools

    @classmethod
    def distinct(cls, last: int) -> "PhoneSet":
        """Makes phones 1 to `last` for use without a lang directory: all are distinct, and none is silence."""
        ids = np.arange(last + 1, dtype=np.int32)
        return cls(tuple(map(str, ids)), ids, ids == 0)
