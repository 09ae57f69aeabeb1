"""make-features takes either kind of corpus, and the drop-ins add what Kaldi's scripts add."""

import random
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from fuzz import damaged
from kaldi_discrim.audio.extractor import Extractor
from kaldi_discrim.audio.options import MfccOptions
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.errors import BadUtterance, DiscrimError
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.make_features import MakeFeaturesOptions, check_recordings, make_features
from sounds import data_directory, matrices, record, speech

EXACT = "--dither=0", "--compress=false"
FORMATS = {
    "pcm24.wav": {"subtype": "PCM_24"},
    "float.WAV": {"subtype": "FLOAT", "format": "WAV"},
    "lossless.flac": {"subtype": "PCM_16"},
    "nist.sph": {"format": "NIST"},
    "vorbis.ogg": {"subtype": "VORBIS"},
    "mpeg.mp3": {"format": "MP3"},
}


@pytest.fixture(autouse=True)
def in_empty_directory(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("features"))


def mfcc(samples):
    return Extractor(MfccOptions(dither=0, use_energy=False))(samples, 16000)


def segmented(location="long.wav"):
    record("long.wav", speech(seconds=3))
    record("other.wav", speech(1))
    return data_directory(
        "data",
        wav_scp=[f"long {location}", "other other.wav"],
        segments=["a-1 long 1.5 3.2", "a-2 other 0 0.6", "b-1 long 0.25 1"],
        utt2spk=["a-1 a", "a-2 a", "b-1 b"],
        spk2utt=["a a-1 a-2", "b b-1"],
        text=["a-1 x", "a-2 y", "b-1 z"],
    )


def test_any_format_depth_rate_and_channel_gives_the_same_speech(run):
    for name, format in FORMATS.items():
        record(f"my corpus/ann lee/{name}", speech(), **format)
    record("my corpus/bob/right only.wav", np.column_stack([0 * speech(), speech()]))
    record("my corpus/bob/fast.wav", speech(rate=44100), 44100)
    printed = run("make-features", *EXACT, "my corpus", "out")
    assert "resampled from 44100 to 16000 Hz: fast" in printed.err
    assert "channel 1 was used: right_only" in printed.err
    features, expected = matrices("out/feats.scp"), mfcc(speech())
    for key in ("pcm24", "float", "lossless", "nist", "right_only"):
        np.testing.assert_allclose(features.pop(key), expected, atol=0.05)
    assert features.keys() == {"vorbis", "mpeg", "fast"}
    assert all(np.corrcoef(each[:, 0], expected[:, 0])[0, 1] > 0.98 for each in features.values())
    assert read_mapping(Path("out/utt2spk"))["nist"] == "ann_lee"


def test_ids_take_their_folders_name_only_where_they_clash():
    for name in ("x/ann/1.wav", "x/ann/2.wav", "x/ann/2.flac", "x/bob/1.wav", "y/bob/a b.wav", "y/bob/a_b.wav"):
        record(f"corpus/{name}", speech(seconds=0.1), text=None)
    Path("corpus/x/ann/._1.wav").touch()
    Path("corpus/x/ann/2.lab").write_text("two\r\nlines\n", "utf-16")
    corpus = Recordings.at(Path("corpus"))
    assert list(corpus.speakers) == ["2", "2.flac", "ann-1", "x-bob-1", "y-bob-a_b", "y-bob-a_b-2"]
    assert (corpus.transcripts, list(corpus.faults)) == ({"2": "two lines"}, ["2.flac"])


def test_unusable_recordings_are_named_and_skipped():
    record("corpus/s/good.wav", speech())
    record("corpus/s/silent.wav", speech() % 2)
    record("corpus/s/short.wav", speech()[:100])
    record("corpus/s/empty.wav", speech()[:0])
    record("corpus/s/unwritten.wav", speech()).write_bytes(b"")
    record("corpus/s/garbage.wav", speech()).write_bytes(b"not a recording" * 9)
    record("corpus/s/nan.wav", speech() * np.nan, subtype="FLOAT")
    record("corpus/s/untranscribed.wav", speech(), text=None)
    for name in ("cut.flac", "halved.wav"):
        path = record(f"corpus/s/{name}", speech(seconds=2))
        path.write_bytes(path.read_bytes()[:20000])
    skipped = make_features(Path("corpus"), Path("out"), MakeFeaturesOptions(), Console())
    causes = {"silent": "is silent", "short": "one frame", "empty": "is empty", "unwritten": "is empty"}
    causes |= {"garbage": "cannot be read", "cut": "cannot be read", "nan": "not numbers", "untranscribed": ".lab"}
    causes |= {"halved": "cut short"}
    assert skipped.keys() == causes.keys()
    assert all(cause in skipped[key] and f"corpus/s/{key}." in skipped[key] for key, cause in causes.items())
    assert all(list(read_mapping(Path("out", name))) == ["good"] for name in ("feats.scp", "text", "wav.scp"))
    assert check_recordings(Recordings.at(Path("corpus")), MakeFeaturesOptions(), Console()) == {"good": 58}


@pytest.mark.parametrize(("rates", "chosen"), [([8000, 8000, 16000], 8000), ([8000, *[48000] * 4], 16000)])
def test_one_sample_rate_is_chosen_for_the_corpus(run, rates, chosen):
    for number, rate in enumerate(rates):
        record(f"corpus/s/{number}.wav", speech(rate=rate), rate)
    run("make-features", "corpus", "out")
    assert Extractor.at(Path("out/conf")).sample_rate == chosen
    assert set(read_mapping(Path("out/utt2num_frames")).values()) == {"58"}


@pytest.mark.parametrize("location", ["long.wav", "cat long.wav |", "wav.ark:5", "cat unsized.wav |"])
def test_segments_are_cut_from_files_archives_and_commands(run, location):
    data, wav = segmented(location), Path("long.wav").read_bytes()
    Path("wav.ark").write_bytes(b"long " + wav + b"next " + wav)
    Path("unsized.wav").write_bytes(wav[:4] + bytes(4) + wav[8:40] + bytes(4) + wav[44:])
    run("make-features", *EXACT, data, "out")
    features, samples = matrices("out/feats.scp"), speech(seconds=3)
    assert np.array_equal(features["a-1"], mfcc(samples[24000:]))
    assert np.array_equal(features["b-1"], mfcc(samples[4000:16000]))
    stats, frames = matrices("out/cmvn.scp")["a"], np.vstack([features["a-1"], features["a-2"]]).astype(float)
    np.testing.assert_allclose(stats, [[*frames.sum(axis=0), len(frames)], [*(frames**2).sum(axis=0), 0]])


@pytest.mark.parametrize("name", ["long.mp3", "long.ogg", "long.flac"])
def test_segments_of_a_compressed_recording_are_those_of_the_whole(name):
    record(name, speech(seconds=40))
    starts = [0.5, 1.25, 3, 3.25, 6.5, 8, 11, 15, 20, 26, 33]
    lines = [f"{start} long {start} {start + 0.5}" for start in starts]
    corpus = Recordings.at(data_directory("data", wav_scp=[f"long {name}"], segments=lines))
    whole = Recordings.at(Path(name)).read("long").samples
    with corpus.open("3") as recording:
        for start in starts:
            assert np.array_equal(corpus.read_from(recording, str(start)).samples, whole[int(start * 16000) :][:8000])


def test_bad_lines_of_a_data_directory_cost_only_their_utterances():
    record("a.wav", speech())
    lines = ["good a 0 -1", "late a 0.1 2", "backwards a 0.4 0.2", "lost b 0 1", "failed c 0 1", "missing d 0 1"]
    data = data_directory("data", wav_scp=["a a.wav", "c false |", "d d.wav"], segments=lines)
    skipped = make_features(data, Path("out"), MakeFeaturesOptions(), Console())
    causes = {"late": "past the end", "backwards": "later end", "lost": "its recording, b", "failed": "status 1"}
    assert skipped.keys() == {*causes, "missing"}
    assert all(cause in skipped[key] for key, cause in causes.items())


def test_the_result_is_the_same_however_the_work_is_shared(run):
    data = segmented()
    ways = [["--nj=1", "--num-threads=1"], ["--nj=3", "--num-threads=3"], ["--nj=2", "--cmd=./run.sh"]]
    Path("run.sh").write_text(f'#!/bin/sh\nexec {sys.executable} {Path(__file__).parents[1] / "runner.py"} "$@"\n')
    Path("run.sh").chmod(0o755)
    for number, way in enumerate(ways):
        run("make-features", "--pitch=true", *way, data, f"out{number}")
        assert Path(f"out{number}/cmvn.ark").read_bytes() == Path("out0/cmvn.ark").read_bytes()
        np.testing.assert_equal(matrices(f"out{number}/feats.scp"), matrices("out0/feats.scp"))


@pytest.mark.parametrize(
    "change",
    [
        *("--seed=1", "--dither=9", "--compress=false", "--sample-frequency=8000", "--feature-type=plp", "--pitch"),
        *(f"--{name}-config=empty.conf" for name in ("mfcc", "fbank", "plp", "pitch", "pitch-postprocess")),
        "recording",
    ],
)
def test_a_rerun_is_up_to_date_until_something_changes(run, change):
    record("corpus/s/a.wav", speech())
    Path("empty.conf").touch()
    run("make-features", "corpus", "out")
    before = Path("out/cmvn.ark").read_bytes()
    assert "up to date" in "".join(run("make-features", "corpus", "out"))
    if change == "recording":
        record("corpus/s/a.wav", speech(1))
    run("make-features", *([change] if change.startswith("--") else []), "corpus", "out")
    assert Path("out/cmvn.ark").read_bytes() != before
    samples = Recordings.at(Path("corpus")).read("a").samples
    assert Extractor.at(Path("out/conf"))(samples, 16000).shape == matrices("out/feats.scp")["a"].shape


def test_damaged_recordings_and_segments_give_only_our_errors():
    originals = [record(name, speech(seconds=0.05), **format).read_bytes() for name, format in FORMATS.items()]
    data, extractor, read = segmented("damaged"), Extractor(MfccOptions()), 0
    segments = b"a-1 long 0 -1\nb-1 other 0.1 0.5 0\n"
    for seed in range(300):
        Path("damaged").write_bytes(damaged(originals[seed % len(originals)], rng := random.Random(seed)))
        (data / "segments").write_bytes(damaged(segments, rng))
        with suppress(DiscrimError):
            corpus = Recordings.at(data)
            for key in corpus.speakers:
                with suppress(BadUtterance):
                    sound = corpus.read(key)
                    assert np.isfinite(extractor(sound.samples, sound.rate)).all()
                    read += 1
    assert read > 50


@pytest.mark.parametrize(("script", "cmvn"), [("make_mfcc.sh", "--fake-dims 1:2"), ("make_mfcc_pitch.sh", "--fake")])
def test_the_drop_ins_write_what_kaldis_scripts_do(recipe, kaldi, script, cmvn):
    Path("calls").mkdir()
    shutil.move("data", "calls")
    shutil.copytree(data := segmented(), "theirs")
    for directory in (data, Path("theirs")):
        (directory / "spk2warp").write_text("a 0.9\nb 1.0\n")
    Path("conf").mkdir(exist_ok=True)
    Path("conf/mfcc.conf").write_text("--dither=0  # for the comparison\n")
    Path("conf/pitch.conf").touch()
    Path("quiet.conf").write_text("--delta-pitch-noise-stddev=0\n")
    options = "--nj 2 --compress false" + " --pitch-postprocess-config quiet.conf" * ("pitch" in script)
    for steps, name in ((Path(__file__).parents[2] / "egs/steps", "data"), ("steps", "theirs")):
        kaldi(f"{steps}/{script} {options} {name} logs archives && {steps}/compute_cmvn_stats.sh {cmvn} {name}")
    kaldi("utils/validate_data_dir.sh data")
    for name in ("utt2num_frames", "utt2dur", "frame_shift", "conf/mfcc.conf"):
        assert (data / name).read_text().split() == Path("theirs", name).read_text().split()
    assert (data / "feats.scp").read_text().split()[1].startswith(f"{Path.cwd()}/archives/raw_mfcc_")
    for name, tolerance in (("feats.scp", {"atol": 1e-3}), ("cmvn.scp", {"atol": 0.05, "rtol": 1e-4})):
        ours = matrices(data / name)
        for key, expected in matrices(f"theirs/{name}").items():
            np.testing.assert_allclose(ours[key], expected, **tolerance)


def test_in_place_another_rate_is_an_error_and_loses_nothing(run):
    data = segmented()
    run("drop-in", "compute_cmvn_stats.sh", "--", data, status=1)
    Path("mfcc.conf").touch()
    run("drop-in", "make_mfcc.sh", "--", "--mfcc-config", "mfcc.conf", data)
    before = matrices("data/feats.scp")
    Path("mfcc.conf").write_text("--sample-frequency=8000")
    printed = run("drop-in", "make_mfcc.sh", "--", "--mfcc-config", "mfcc.conf", data, status=1)
    assert "long.wav is at 16000 Hz, but --sample-frequency is 8000" in printed.err
    np.testing.assert_equal(matrices("data/feats.scp"), before)
