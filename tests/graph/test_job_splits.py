"""Our division of utterances among jobs must be Kaldi's."""

from pathlib import Path

import numpy as np

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.splits import split


def test_jobs_are_those_of_split_scp(recipe, kaldi):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        sizes = rng.integers(1, rng.choice([2, 4, 40]), rng.integers(1, 30))
        lines = [f"s{speaker:02}-{n:02} s{speaker:02}\n" for speaker, size in enumerate(sizes) for n in range(size)]
        for name in ("utt2spk", "feats.scp"):
            Path(name).write_text("".join(lines))
        parts = [f"part{job}" for job in range(rng.integers(1, len(sizes) + 1))]
        kaldi(f"utils/split_scp.pl --utt2spk=utt2spk utt2spk {' '.join(parts)}")
        assert split(DataDirectory(Path()), len(parts)) == [Path(p).read_text().split()[::2] for p in parts], seed


def test_utterances_without_features_count_as_they_do_in_kaldis_split_of_utt2spk(tmp_path):
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key[0]}\n" for key in ("a1", "a2", "a3", "b1", "c1")))
    (tmp_path / "feats.scp").write_text("a1 x\nb1 x\nc1 x\n")
    assert split(DataDirectory(tmp_path), 2) == [["a1"], ["b1", "c1"]]
