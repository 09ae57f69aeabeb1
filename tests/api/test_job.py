"""The commands of the main job, as functions."""

import json
import logging
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd


def test_the_steps_give_what_four_directories_and_the_command_give(copy, run):
    for name in ("feats.scp", "text", "utt2spk"):  # the first two speakers
        path = Path("data/train", name)
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:40]))
    for name in ("spk2utt", "cmvn.scp"):
        path = Path("data/train", name)
        path.write_text("".join(path.read_text().splitlines(keepends=True)[:2]))
    start, options = ("data/train", "data/lang", "exp/tri1_ali"), {"preset": "kaldi-smbr", "num_iters": 1}

    aligned, searched = kd.align(*start, "ali", nj=2), kd.make_denlats(*start, Path("denlats"), nj=2)
    frames = sum(len(alignment) for _, alignment in kd.read_alignments("ark:ali/ali.*.gz"))
    for summary in (aligned, searched):
        assert (summary.utterances, summary.frames, summary.skipped) == (40, frames, {})
    assert aligned.log_likelihood == pytest.approx(searched.log_likelihood, rel=0.01)

    kd.train(*start[:2], "ali", "denlats", "five", **options)
    kd.train(*start, "four", nj=2, **options)
    run("train", "--preset", "kaldi-smbr", "--num-iters", 1, "--nj", 2, *start, "command")
    assert kd.train(*start, exp_dir="command", nj=2, **options).history == kd.load_history("command")
    assert len({Path(name, "final.mdl").read_bytes() for name in ("five", "four", "command")}) == 1


def test_training_returns_a_model_with_its_history_and_logs(demo, tmp_path, caplog, capsys):
    directories = dict(zip(("data", "lang", "ali_dir", "denlat_dir"), demo.train, strict=True), exp_dir=tmp_path)
    kd.train(**directories, num_iters=1, time_margin=3)
    with caplog.at_level(logging.INFO, "kaldi_discrim"):
        trained = kd.train(**directories, num_iters=np.int64(2), acwt=np.float64(0.05), time_margin=3)
    history = trained.history
    rows = [json.loads(line) for line in (tmp_path / "progress.jsonl").read_text().splitlines()]
    assert [each.objf for each in history.iterations] == [row["objf"] for row in rows]
    assert list(history.validation_wers) == [0, 1, 2]
    assert history.validation_wers[history.best] == min(history.validation_wers.values())
    assert (tmp_path / "final.mdl").read_bytes() == (tmp_path / f"{history.best}.mdl").read_bytes()

    assert isinstance(trained, kd.Model)
    kd.save_model(tmp_path / "again", replace(pickle.loads(pickle.dumps(trained)), gmms=trained.gmms))
    assert np.allclose(kd.load_model(tmp_path / "again").gmms.means, kd.load_model(tmp_path / "final.mdl").gmms.means)

    logged = [(record.levelname, record.getMessage()) for record in caplog.records if record.name == "kaldi_discrim"]
    assert any(level == "INFO" and line.startswith("Iteration 1: objf") for level, line in logged)
    assert any(level == "WARNING" and "--time-margin has no effect" in line for level, line in logged)
    assert capsys.readouterr().out == ""


def test_decoding_and_scoring_give_kaldis_errors(demo, tmp_path, run):
    size = kd.make_graph("data/lang", "exp/tri1_ali", graph := tmp_path / "graph")
    assert size.arcs > size.states > 0
    model, directory = Path("exp/tri1_ali/final.mdl"), tmp_path / "decode"
    decoding = kd.decode(graph, "data/test", directory, model=model, lmwt=14)
    written = [line.split() for line in (directory / "hyp.txt").read_text().splitlines()]
    assert decoding.hypotheses == {key: words for key, *words in written}
    assert (directory / "wer_14_0.0").read_text().startswith(f"{decoding.error_rate}\n")
    assert kd.decode(graph, "data/test", directory, model=model, stage=1, skip_scoring=True).error_rate is None

    better = demo.kaldi / "tri1_mpfe/4.mdl"
    before, after = (kd.score(*demo.test, each, lmwt=14, feature_dir=model.parent) for each in (model, better))
    assert (before.errors, after.errors, before.words, before.lmwt, before.absent) == (208, 140, 1332, 14, 0)
    assert before.wer == pytest.approx(100 * 208 / 1332)
    printed = run("score", "--lmwt", 14, "--feature-dir", model.parent, *demo.test, model, better).out
    assert f"{before.insertions} ins, {before.deletions} del, {before.substitutions} sub" in printed
    assert before.compare(after).difference == -68
    assert str(before.compare(after)) in printed
    with pytest.raises(kd.ArgumentError, match="second must be an ErrorRate"):
        before.compare(decoding)


def test_mistakes_are_named_before_anything_is_written(demo, tmp_path):
    start, out = demo.train[:3], tmp_path / "out"
    mistakes = [
        (r"no option bem: did you mean beam\?", lambda: kd.align(*start, out, bem=5)),
        ("no option iters", lambda: kd.train(*demo.train, out, iters=5)),
        ("beam must be a number", lambda: kd.make_denlats(*start, out, beam="5")),
        ("needs exp_dir", lambda: kd.train(*start)),
        ("nj is for making alignments", lambda: kd.train(*demo.train, out, nj=2)),
    ]
    for message, call in mistakes:
        with pytest.raises(kd.ArgumentError, match=message):
            call()
    with pytest.raises(kd.DiscrimError, match="holds lattices"):
        kd.train(*demo.train)
    with pytest.raises(kd.DiscrimError, match="holds no training run"):
        kd.load_history(out)
    assert not out.exists()
