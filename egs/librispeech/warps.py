"""Makes features with vocal tract length normalisation, for trials.sh.

    python <this file> <corpus> <text> <system> <out>

Each speaker gets the warp factor under which the system's LDA+MLLT model best fits a few of their utterances, with the
words of <text>. <out>/data then has the features of all the utterances in <text>.
"""

import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

import kaldi_discrim as kd

WARPS = 0.88, 0.92, 0.96, 1.0, 1.04, 1.08, 1.12
UTTERANCES = 6  # of each speaker


def read(path: Path) -> dict[str, str]:
    return {key: rest for key, _, rest in (line.partition(" ") for line in path.read_text().splitlines())}


def main(corpus: Path, text_path: Path, system: Path, out: Path) -> None:
    text, recordings, speakers = read(text_path), read(corpus / "wav.scp"), read(corpus / "utt2spk")
    model_dir = system / "work/lda_mllt"
    model, aligner = kd.load_model(model_dir / "final.mdl"), kd.Aligner(system / "lang", model_dir)

    def make_features(keys: Iterable[str], warps: Mapping[str, float], directory: Path) -> Path:
        (source := directory / "audio").mkdir(parents=True, exist_ok=True)
        utt2warp = {key: str(warps[speakers[key]]) for key in keys}
        for name, table in {"wav.scp": recordings, "utt2spk": speakers, "text": text, "utt2warp": utt2warp}.items():
            (source / name).write_text("".join(f"{key} {table[key]}\n" for key in utt2warp))
        config = f"--mfcc-config={system}/conf/mfcc.conf"
        subprocess.run(["kaldi-discrim", "make-features", config, source, directory], check=True)
        return directory

    of_speakers: dict[str, list[str]] = {}
    for key in filter(text.get, text):
        of_speakers.setdefault(speakers[key], []).append(key)
    sample = [key for keys in of_speakers.values() for key in keys[:UTTERANCES]]
    fits, scorer = {speaker: Counter[float]() for speaker in of_speakers}, kd.Scorer(model)
    for warp in WARPS:
        data = make_features(sample, dict.fromkeys(fits, warp), out / str(warp))
        for key, features in kd.model_features(data, model_dir):
            scores = scorer.log_likelihoods(features)
            try:
                fit = scores[np.arange(len(scores)), model.transitions.pdf[aligner(scores, text[key])]].sum()
            except kd.BadUtterance:
                fit = -np.inf
            fits[speakers[key]][warp] += fit
    best = {speaker: by_warp.most_common(1)[0][0] for speaker, by_warp in fits.items()}
    print("Speakers by warp factor:", sorted(Counter(best.values()).items()))
    make_features(text, best, out / "data")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
