"""Small recordings and corpora for the tests of features."""

from pathlib import Path

import kaldiio
import numpy as np
import soundfile


def speech(seed=0, seconds=0.6, rate=16000):
    """A gliding buzz in noise, as 16-bit samples."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    phase = 2 * np.pi * (rng.uniform(100, 200) * time + 3 * np.sin(5 * time))
    buzz = sum(np.sin(harmonic * phase) / harmonic for harmonic in range(1, 15))
    return (3000 * buzz * (1.1 + np.sin(9 * time)) + rng.normal(50, 100, len(time))).astype(np.int16)


def record(path, samples, rate=16000, text="a b", **format):
    (path := Path(path)).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples / 32768 if format else samples, rate, **format)
    if text is not None:
        path.with_suffix(".txt").write_text(text)
    return path


def data_directory(path, **tables):
    (path := Path(path)).mkdir(parents=True)
    for name, lines in tables.items():
        (path / name.replace("wav_scp", "wav.scp")).write_text("".join(f"{line}\n" for line in lines))
    return path


def matrices(script):
    return dict(kaldiio.load_scp_sequential(str(script)))
