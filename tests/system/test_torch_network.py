"""Saving a network in a system, and transcribing and aligning with it."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs PyTorch: pip install --group torch")

import torch
from torch import nn

import kaldi_discrim as kd
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.formats.network import Call, decode_network, encode_network
from kaldi_discrim.system import realigning
from kaldi_discrim.system.network import Network, load_network
from kaldi_discrim.torch import save_system
from systems import NETWORK_V1, RATE, RECORDINGS, joined, sentences

DIM, PDFS = 39, 152


class Mixtures(nn.Module):
    """A GMM, so a system with it should do as the GMM's own does."""

    def __init__(self, gmms):
        super().__init__()
        rows = gmms.offsets[:-1, None] + np.arange(np.diff(gmms.offsets).max())
        constants = (
            np.log(gmms.weights) - (np.log(2 * np.pi * gmms.variances) + gmms.means**2 / gmms.variances).sum(1) / 2
        )
        self.rows = torch.tensor(np.where(rows < gmms.offsets[1:, None], rows, -1))
        self.linear = nn.Linear(2 * DIM, len(constants))
        self.linear.weight.data = torch.tensor(np.hstack([gmms.means / gmms.variances, -0.5 / gmms.variances]))
        self.linear.bias.data = torch.tensor(constants)

    def forward(self, features):
        scores = self.linear(torch.cat([features, features**2], 2))[:, :, self.rows]
        return scores.masked_fill(self.rows < 0, -torch.inf).logsumexp(3)


class Mixed(nn.Module):
    """Has most kinds of layer, and arithmetic on the length."""

    def __init__(self):
        super().__init__()
        self.first = nn.Sequential(nn.Conv1d(3 * DIM, 8, 3, padding=1), nn.BatchNorm1d(8), nn.Dropout())
        self.gru, self.lstm = nn.GRU(8, 4, batch_first=True, bidirectional=True), nn.LSTM(8, 8, 2, batch_first=True)
        self.last = nn.Linear(8, PDFS)
        self.attention = nn.TransformerEncoderLayer(8, 2, 8, batch_first=True)

    def forward(self, features):
        x = self.first(features.reshape(1, features.shape[1] // 3, -1).mT).mT
        x = self.lstm(self.gru(x)[0])[0]
        return self.last(self.attention(x + torch.arange(x.shape[1]).float().sin()[:, None]))


class Function(nn.Linear):
    def __init__(self, after):
        super().__init__(DIM, PDFS)
        self.after = after

    def forward(self, features):
        return self.after(super().forward(features))


@pytest.fixture(scope="module")
def hybrid(system_dir, tmp_path_factory):
    """It has been moved since it was saved."""
    root = tmp_path_factory.mktemp("hybrid")
    save_system(system_dir, Mixtures(kd.load_model(system_dir / "final.mdl").gmms), root / "saved", lmwt=14)
    return (root / "saved").rename(root / "moved")


def with_stored(system, tmp_path, **changes):
    path = shutil.copytree(system, tmp_path / "changed") / "final.network"
    path.write_bytes(encode_network(replace(decode_network(path.read_bytes()), **changes)))
    return path.parent


def test_a_gmm_as_a_network_transcribes_as_the_gmm_does(system_dir, hybrid, tmp_path):
    samples, _ = joined(sentences())
    ours, theirs = (kd.load_system(each).transcribe(samples, RATE) for each in (hybrid, system_dir))
    assert ours.text == theirs.text
    assert [word.confidence for word in ours.words] == pytest.approx([w.confidence for w in theirs.words], abs=0.02)
    penalised = kd.load_system(with_stored(hybrid, tmp_path, word_ins_penalty=50.0)).transcribe(samples, RATE)
    assert len(penalised.words) < len(ours.words)


def test_it_aligns_as_the_gmm_does_even_where_the_transcript_is_wrong(system_dir, hybrid, monkeypatch):
    samples, words = joined(sentences())
    text = " ".join([*words[:10], *words[16:30], *["SEVEN"] * 5, *words[30:]])
    ours, theirs = (kd.load_system(each).align(samples, text, RATE) for each in (hybrid, system_dir))
    assert ours.mismatches
    assert [(each.kind, each.text) for each in ours.mismatches] == [(m.kind, m.text) for m in theirs.mismatches]
    assert ours.score == pytest.approx(theirs.score, abs=0.1)
    assert [word.start for word in ours.words] == pytest.approx([word.start for word in theirs.words], abs=0.025)

    monkeypatch.setattr(realigning, "_MOST_FRAMES", 400)  # a cut may cost a short pause
    pairs = zip(kd.load_system(hybrid).align(samples, text, RATE).words, theirs.words, strict=True)
    assert np.mean([abs(cut.start - whole.start) < 0.011 for cut, whole in pairs]) > 0.95


def test_the_words_and_the_times_are_the_networks(hybrid, monkeypatch):
    system, (samples, words) = kd.load_system(hybrid), joined(sentences()[:3])
    before, score = system.align(samples, " ".join(words), RATE), Network.__call__
    monkeypatch.setattr(Network, "__call__", lambda self, features: 5 * np.roll(score(self, features), 15, axis=0))
    after = system.align(samples, " ".join(words), RATE)
    assert np.median([new.start - old.start for new, old in zip(after.words, before.words, strict=True)]) > 0.04
    assert system.transcribe(samples, RATE).words[0].start > before.words[0].start + 0.1


def test_the_result_is_the_same_on_any_threads_and_pytorch_keeps_its_own(hybrid, run, tmp_path):
    before = torch.get_num_threads()
    for threads in (1, 3):
        torch.set_num_threads(threads)
        run("transcribe", "--num-threads", threads, "--json", tmp_path / f"{threads}", hybrid, RECORDINGS / "test00")
        assert torch.get_num_threads() == threads
    torch.set_num_threads(before)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


def test_a_saved_network_gives_what_the_module_does_at_any_length(system_dir, tmp_path):
    torch.manual_seed(0)
    save_system(system_dir, module := Mixed(), tmp_path, subsampling_factor=3)
    assert module.training
    network, features = load_network(ModelDirectory(tmp_path)), torch.randn(150, DIM)
    wanted = module.eval()(features[None])[0].repeat_interleave(3, 0).detach()
    np.testing.assert_allclose(network(features.numpy()), wanted, atol=1e-4)
    for frames in (1, 2, 49):
        assert network(features[:frames].numpy()).shape == (frames, PDFS)
    assert kd.load_system(tmp_path).transcribe(sentences()[0][0][8000:8400], RATE).text == ""


def test_the_first_version_still_runs():
    """It is a convolution over each pair of frames, a ReLU, a linear layer and a log softmax."""
    stored, features = decode_network(NETWORK_V1.read_bytes()), np.random.default_rng(0).normal(size=(40, DIM))
    kernel, kernel_bias, matrix, bias = stored.weights
    logits = (
        np.maximum(np.einsum("tkd,hdk->th", features.reshape(-1, 2, DIM), kernel) + kernel_bias, 0) @ matrix.T + bias
    )
    wanted = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    np.testing.assert_allclose(Network(stored)(features.astype(np.float32)), wanted.repeat(2, axis=0), atol=1e-4)


@pytest.mark.parametrize("operator", ["aten.from_file.default", "aten.not_yet.default", "print"])
def test_a_file_can_call_only_tensor_operators(hybrid, tmp_path, operator):
    with pytest.raises(kd.DiscrimError, match=f"final.network cannot be run: it calls {operator}"):
        kd.load_system(with_stored(hybrid, tmp_path, calls=[Call(operator, [], {})]))


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ({}, "must be a torch.nn.Module"),
        (nn.Linear(DIM + 1, PDFS), "fails on the system's features"),
        (nn.Linear(DIM, PDFS + 1), r"shape \(1, 101, 152\), not \(1, 101, 153\)"),
        (Function(lambda scores: scores[:, ::2]), "Check subsampling_factor"),
        (Function(lambda scores: scores * torch.nan), "not numbers"),
        (Function(lambda scores: torch.tensor(scores.numpy())), "cannot trace"),
        (Function(lambda scores: scores + 1 if scores.shape[1] > 1000 else scores), "other results on 4000 frames"),
    ],
)
def test_an_unsuitable_network_is_refused(system_dir, tmp_path, network, message):
    with pytest.raises(kd.ArgumentError, match=message):
        save_system(system_dir, network, tmp_path / "hybrid")
    assert not (tmp_path / "hybrid").exists()


def test_a_gmm_system_is_not_written_over(system_dir, own_system):
    with pytest.raises(kd.DiscrimError, match="save_system did not write"):
        save_system(system_dir, nn.Linear(DIM, PDFS), own_system)
