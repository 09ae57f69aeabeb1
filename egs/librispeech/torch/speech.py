"""The training speech: copies at three speeds, and random changes that keep a network from learning it by heart."""

import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

import kaldi_discrim as kd

# Frames that are closer together make speech slower, and the warp lowers its formants to match.
SPEEDS = {"plain": (10, 1), "slow": (9, 1.1), "fast": (11, 0.9)}  # the frame shift and the warp
NOISE, MASKED_SHARE, MASK_FRAMES = 0.06, 0.1, 8


def command(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "kaldi_discrim", *arguments], check=True)


def last_stage(system: Path) -> Path:
    """Returns the folder of the system's discriminative training, which has the ML model and a denominator graph."""
    if not ((folder := system / "work/discriminative") / "ali/trans.1").exists():
        sys.exit(f"{system} must be from build, with its work/, and from enough speakers to be speaker-adapted")
    return folder


@dataclass(frozen=True)
class Speech:
    """A data directory, and its alignments. Their directory also has the GMM and the speakers' fMLLR transforms."""

    data: Path
    ali: Path

    @classmethod
    def make(cls, system: Path, speed: str, directory: Path) -> "Speech":
        """Aligns with the ML model, since that is the one for which a system estimates its transforms."""
        ml, conf = last_stage(system) / "ali", directory / "mfcc.conf"
        speech = cls(directory / "data", directory / "ali")
        directory.mkdir(parents=True, exist_ok=True)
        options = "--frame-shift={}\n--vtln-warp={}\n".format(*SPEEDS[speed])
        conf.write_text((system / "conf/mfcc.conf").read_text() + options)
        command("make-features", "--mfcc-config", conf, system / "work/data/all", speech.data)
        kd.align(speech.data, system / "lang", ml, speech.ali)
        return speech

    @property
    def transitions(self) -> kd.TransitionModel:
        return kd.load_transitions(self.ali / "final.mdl")

    def features(self) -> Iterator[tuple[str, np.ndarray]]:
        return kd.model_features(self.data, self.ali, self.ali)

    def labelled(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Yields each aligned utterance's features and pdfs, in 16 bits to save memory."""
        pdf, alignments = self.transitions.pdf, dict(kd.read_alignments(f"ark:{self.ali}/ali.*.gz"))
        for key, features in self.features():
            if key in alignments:
                yield torch.from_numpy(features).half(), torch.from_numpy(pdf[alignments[key]]).short()


class Perturbation:
    """Gives each utterance of a batch another voice, and masks some of its frames."""

    def __init__(self, speech: Speech) -> None:
        self.transforms = torch.stack([torch.tensor(each) for _, each in kd.read_features(f"ark:{speech.ali}/trans.*")])

    def __call__(self, features: Tensor) -> Tensor:
        count, frames, dim = features.shape
        # Up to the difference between two speakers' transforms, and up to so much in any direction.
        one, other = self.transforms[torch.randint(len(self.transforms), (2, count))]
        change = torch.rand(count, 1, 1) * (one - other) + torch.rand(count, 1, 1) * NOISE * torch.randn_like(one)
        features = features + features @ change[:, :, :dim].mT + change[:, None, :, dim]
        is_kept = torch.rand(count, frames // MASK_FRAMES + 1, 1) > MASKED_SHARE
        return features * is_kept.repeat_interleave(MASK_FRAMES, 1)[:, :frames]
