"""Features are those of Kaldi's programs and of kaldi-native-fbank, and bad conf files are refused by name."""

import random
import re
from contextlib import suppress
from dataclasses import fields
from io import BytesIO
from pathlib import Path

import kaldi_native_fbank as knf
import kaldiio
import numpy as np
import pytest

from fuzz import damaged
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim.audio.extractor import Extractor
from kaldi_discrim.audio.options import FEATURE_TYPES, FbankOptions, MfccOptions
from kaldi_discrim.audio.pitch import PitchOptions, PitchProcessOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import write_compressed
from kaldi_discrim.io.tables import encode_entry
from sounds import record, speech

COMMON = [
    "",
    "--use-energy=false --htk-compat=true --window-type=hamming --snip-edges=false",
    "--use-energy=true --htk-compat=true --raw-energy=false --energy-floor=1e8 --window-type=sine",
    "--use-energy=true --round-to-power-of-two=false --window-type=blackman --blackman-coeff=0.4 --subtract-mean=true",
    "--sample-frequency=22050 --num-mel-bins=40 --low-freq=40 --high-freq=-400 --window-type=hanning --vtln-warp=0.9",
    "--sample-frequency=8000 --frame-length=20.5 --frame-shift=7.5 --high-freq=3700 --window-type=rectangular",
    "--remove-dc-offset=false --preemphasis-coefficient=0.5 --vtln-warp=1.1 --vtln-low=200 --vtln-high=6000",
]
CASES = [
    *((kind, flags) for kind in FEATURE_TYPES for flags in COMMON),
    ("mfcc", "--num-ceps=20 --cepstral-lifter=0 --use-energy=false"),
    ("fbank", "--use-power=false --use-log-fbank=false"),
    ("plp", "--lpc-order=15 --num-ceps=9 --compress-factor=0.25 --cepstral-scale=10 --cepstral-lifter=10"),
]


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only_matrix(path):
    ((_, matrix),) = kaldiio.load_ark(path)
    return matrix


@pytest.mark.parametrize(("kind", "flags"), CASES)
def test_features_are_kaldis(kaldi, kind, flags):
    Path(f"{kind}.conf").write_text("\n".join(["--dither=0", *flags.split()]))
    extractor = Extractor.at(Path(f"{kind}.conf"))
    Path("written.conf").write_text(extractor.conf_files()[f"{kind}.conf"])
    assert type(extractor.options).read(Path("written.conf")) == extractor.options
    rate = int(extractor.sample_rate)
    record("a.wav", samples := speech(rate=rate), rate)
    kaldi(f"echo a a.wav | compute-{kind}-feats --config=written.conf scp:- ark:out")
    np.testing.assert_allclose(extractor(samples, rate), only_matrix("out"), atol=1e-3, rtol=1e-5)
    assert extractor.num_frames(len(samples), rate) == len(only_matrix("out"))


@pytest.mark.parametrize(
    ("tracking", "processing"),
    [({}, {}), ({"min_f0": 80, "snip_edges": False}, {"add_raw_log_pitch": True, "pov_scale": 1, "delta_window": 3})],
)
def test_pitch_is_kaldis(kaldi, tracking, processing):
    extractor = Extractor(
        MfccOptions(), PitchOptions(**tracking), PitchProcessOptions(delta_pitch_noise_stddev=0, **processing)
    )
    for name, text in extractor.conf_files().items():
        Path(name).write_text(text)
    assert Extractor.at(Path()) == extractor
    record("a.wav", speech())
    kaldi(
        "echo a a.wav | compute-kaldi-pitch-feats --config=pitch.conf scp:- ark:- | "
        "process-kaldi-pitch-feats --config=pitch_postprocess.conf ark:- ark:out"
    )
    np.testing.assert_allclose(extractor(speech(), 16000)[:, 13:], only_matrix("out")[:58], atol=1e-3)


@pytest.mark.parametrize("conf", [*FEATURE_TYPES.values(), PitchOptions, PitchProcessOptions])
def test_every_option_of_kaldis_is_known_with_its_default(kaldi, conf):
    usage = kaldi(f"{conf.program} 2>&1 || true").partition("Standard options")[0]
    defaults = dict(re.findall(r'^  --(\S+) .*default = "?(.*?)"?\)$', usage, re.MULTILINE))
    assert defaults.keys() == {spec.name.replace("_", "-") for spec in fields(conf)} | conf.only_as.keys()
    Path("conf").write_text("".join(f"--{name}={value}\n" for name, value in defaults.items()))
    assert conf.read(Path("conf")) == conf()


@pytest.mark.parametrize("kernel", available_kernels())
def test_each_kernel_agrees_with_kaldi_native_fbank(kernel, monkeypatch):
    dithered = Extractor(MfccOptions(dither=300))(speech(), 16000)
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    options = knf.MfccOptions()
    options.frame_opts.dither = 0
    (theirs := knf.OnlineMfcc(options)).accept_waveform(16000, speech().tolist())
    expected = [theirs.get_frame(frame) for frame in range(theirs.num_frames_ready)]
    np.testing.assert_allclose(Extractor(MfccOptions(dither=0))(speech(), 16000), expected, atol=1e-3)
    np.testing.assert_allclose(Extractor(MfccOptions(dither=300))(speech(), 16000), dithered, atol=1e-3)


def test_dither_is_seeded_white_noise_of_the_given_deviation():
    def bins(samples, dither, seed=0):
        return Extractor(FbankOptions(dither=dither, use_log_fbank=False), seed=seed)(samples, 16000)

    silence = np.zeros(320_000)
    ours, gaussian = bins(silence, 3), bins(np.random.default_rng(0).normal(0, 3, len(silence)), 0)
    np.testing.assert_allclose(ours.mean(axis=0), gaussian.mean(axis=0), rtol=0.08)
    np.testing.assert_allclose(np.log(ours).std(axis=0), np.log(gaussian).std(axis=0), rtol=0.1)
    assert np.array_equal(ours, bins(silence, 3))
    assert abs(np.corrcoef(ours[:, 9], bins(silence, 3, seed=1)[:, 9])[0, 1]) < 0.1


@pytest.mark.parametrize("rows", [3, 9, 200])
def test_compression_loses_no_more_than_a_step(rows):
    matrix = (np.random.default_rng(0).normal(size=(rows, 4)) * [1, 30, 0, 5]).astype(np.float32)
    for each in (matrix, np.full_like(matrix, -7)):
        restored = only_matrix(BytesIO(encode_entry("a", each, write_compressed)))
        assert (abs(restored - each) <= np.ptp(each, axis=0) / 126 + 0.003).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--num-cepstra=9", "mfcc.conf: compute-mfcc-feats has no option --num-cepstra"),
        ("--output-format=htk", "--output-format=htk is not supported"),
        ("--dither=some", "--dither must be a number"),
        ("--num-ceps=30", "--num-ceps must be at most --num-mel-bins"),
        ("--num-mel-bins=200", "--num-mel-bins=200 leaves a bin"),
        ("--high-freq=9000", "--high-freq"),
        ("--vtln-warp=0.9 --vtln-low=10", "--vtln-low"),
    ],
)
def test_a_bad_option_is_named(flags, message):
    Path("mfcc.conf").write_text(flags)
    with pytest.raises(DiscrimError, match=message):
        Extractor.at(Path("mfcc.conf"))


def test_damaged_conf_files_give_our_errors_or_finite_features():
    samples, accepted = speech(seconds=0.1), 0
    for seed in range(400):
        kind, flags = CASES[seed % len(CASES)]
        Path(f"{kind}.conf").write_bytes(damaged(flags.encode(), random.Random(seed)))
        with suppress(DiscrimError):
            assert np.isfinite(Extractor.at(Path(f"{kind}.conf"))(samples, 16000)).all()
            accepted += 1
    assert accepted > 10
