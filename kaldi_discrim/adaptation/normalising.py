"""Normalises each speaker by the speech that is given, where cmvn.scp counts other speech too.

That is so after utils/subset_data_dir.sh. If the other speech is from another sitting, what is given keeps an offset
from the speaker's mean. The model would learn that, and no held-out part of the same sitting would show the harm.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.compute_cmvn import cmvn_stats, table_bytes, write_stats

_FEWEST_FRAMES = 1000  # the mean of fewer depends too much on the words


def renormalised(source: ModelAndData, frames: Mapping[str, int], directory: Path, console: Console) -> ModelAndData:
    """Returns `source`, or else the same with a data directory in `directory`. `frames` has the usable utterances."""
    data, changed = source.data, {}
    utterances = data.by_speaker(frames) if source.features.reads_cmvn else {}
    for speaker, own in cmvn_stats(utterances, partial(data.matrix, "feats.scp", data.features)):
        stored = data.matrix("cmvn.scp", data.cmvn, speaker) if speaker in data.cmvn else own
        if _FEWEST_FRAMES <= own[0, -1] < stored[0, -1]:
            is_fake = stored[0] == 0  # as --fake-dims leaves a feature
            changed[speaker] = np.where(is_fake, stored * own[0, -1] / stored[0, -1], own)
    if not changed:
        return source
    console.say(f"{data.directory / 'cmvn.scp'} counts other speech too, so this speech is normalised by itself.")
    with claim_result("adapt", directory, Console()) as out:
        out.mirror(data.directory, ("feats.scp", "utt2spk", "text"))
        with out.writing("cmvn.ark") as file:
            table = write_stats(file, directory.absolute() / "cmvn.ark", changed.items())
        out.write("cmvn.scp", table_bytes(data.cmvn | table))
    return replace(source, data=DataDirectory(directory))
