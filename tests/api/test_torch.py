"""The PyTorch loss against finite differences and brute force, and the Dataset as a DataLoader uses it."""

import copy as copying
import gc
import os
import pickle
import re
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs PyTorch: pip install --group torch")

import torch
from torch.utils.data import DataLoader

import brute_force
import kaldi_discrim as kd
from conftest import ROOT
from kaldi_discrim.criteria import CRITERIA
from kaldi_discrim.loss.compiled import Evaluator
from kaldi_discrim.torch import LatticeDataset, LatticeLoss, collate
from kaldi_discrim.training.settings import TrainOptions
from toy import SILENCE, Toy

EVERY_CRITERION = [*CRITERIA, "exact-mpe,mmi:0.1"]


@pytest.fixture(autouse=True)
def _one_thread():
    torch.set_num_threads(1)


class Example:
    """A batch of three utterances of 14, 21 and 7 frames. Toys of one seed have the same transition model."""

    def __init__(self, directory, **kinds):
        toys = [Toy(directory / str(words), 3, words=words, **kinds) for words in (2, 3, 1)]
        self.toys, self.transitions, self.lang = toys, toys[0].transitions, toys[0].paths[1]
        self.lattices, self.alignments, self.text = (
            [getattr(toy, name)["utt0"] for toy in toys] for name in ("lattices", "alignments", "text")
        )
        self.lengths = [len(alignment) for alignment in self.alignments]
        self.scores = torch.from_numpy(toys[0].rng.normal(size=(3, 21, self.transitions.num_pdfs))).requires_grad_()

    def loss(self, criterion="smbr", reduction="none", **options):
        return LatticeLoss(self.transitions, self.lang, reduction, criterion=criterion, acwt=0.3, **options)

    def arguments(self, **changes):
        usual = self.scores, self.lengths, self.lattices, self.alignments, self.text
        names = "log_likelihoods", "lengths", "lattices", "alignments", "transcripts"
        return dict(zip(names, usual, strict=True)) | changes

    def compiled(self, loss):
        return list(map(loss.compile_lattice, self.lattices, self.alignments, self.text))

    def run(self, loss, **changes):
        """The loss, and the gradient of its sum."""
        arguments = self.arguments(**changes)
        value = loss(**arguments)
        return value.detach(), torch.autograd.grad(value.sum(), arguments["log_likelihoods"])[0]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return Example(tmp_path_factory.mktemp("toys"))


@pytest.mark.parametrize("criterion", EVERY_CRITERION)
def test_gradcheck(example, criterion):
    loss = example.loss(criterion, boost=0.1)
    lattices, scores = example.compiled(loss)[::2], example.scores[::2, :14].detach().requires_grad_()

    def function(scores):
        return loss(scores, example.lengths[::2], lattices, example.alignments[::2])

    assert torch.autograd.grad(function(scores).sum(), scores)[0].abs().max() > 1e-3
    assert torch.autograd.gradcheck(function, scores, atol=1e-6, rtol=1e-4)


@pytest.mark.parametrize("criterion", ["ml", "mmi", "mpfe", "smbr", "mpe", "mwe", "exact-mpe", "exact-mwe"])
def test_the_loss_is_minus_the_sum_over_paths(tmp_path, criterion):
    example, unpruned = Example(tmp_path, disjoint=True), {"min_posterior": 0, "position_margin": 100}
    options = TrainOptions(criterion=criterion, acwt=0.3, **unpruned)
    expected = [
        -brute_force.objective(toy, "utt0", scores[:length].detach().numpy(), options)
        for toy, scores, length in zip(example.toys, example.scores, example.lengths, strict=True)
    ]
    assert example.run(example.loss(criterion, **unpruned))[0].tolist() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("criterion", EVERY_CRITERION)
def test_a_batch_equals_its_utterances_one_by_one(example, criterion):
    loss, padded = example.loss(criterion), example.scores.detach().clone()
    for scores, length in zip(padded, example.lengths, strict=True):
        scores[length:] = torch.nan
    values, gradient = example.run(loss, log_likelihoods=padded.requires_grad_())
    for index, length in enumerate(example.lengths):
        alone = {name: value[index : index + 1] for name, value in example.arguments().items()}
        value, own = example.run(loss, **alone | {"log_likelihoods": alone["log_likelihoods"][:, :length]})
        assert values[index] == value
        assert torch.equal(gradient[index, :length], own[0])
        assert not gradient[index, length:].any()


@pytest.mark.parametrize("criterion", ["mmi", "exact-mpe", "mce"])
def test_every_form_of_the_arguments_gives_the_same(example, criterion):
    def pad(rows):
        return torch.nn.utils.rnn.pad_sequence([torch.tensor(row).long() for row in rows], batch_first=True)

    loss = example.loss(criterion)
    for changes in (
        {"lengths": torch.tensor(example.lengths), "alignments": pad(example.alignments)},
        {"transcripts": pad(example.text)},
        {"transcripts": [" ".join(f"W{word}" for word in words) for words in example.text]},
        {"lattices": example.compiled(loss)},
        {"lattices": pickle.loads(pickle.dumps(example.compiled(loss))), "transcripts": None},
        {"log_likelihoods": example.scores.transpose(0, 2).contiguous().transpose(0, 2)},
    ):
        torch.testing.assert_close(example.run(copying.deepcopy(loss), **changes), example.run(loss), rtol=0, atol=0)


@pytest.mark.parametrize("criterion", ["smbr", "mpe", "mwe"])
def test_mean_divides_by_the_reference_and_then_by_the_batch_as_ctc_does(example, criterion):
    phones = [
        sum(phone != SILENCE for phone, _, _ in brute_force.phones_of(toy, toy.alignments["utt0"]))
        for toy in example.toys
    ]
    sizes = {"smbr": example.lengths, "mpe": phones, "mwe": list(map(len, example.text))}[criterion]
    values, gradient = example.run(example.loss(criterion))
    weights = 1 / torch.tensor(sizes).double().clamp(min=1) / 3
    torch.testing.assert_close(example.run(example.loss(criterion, "sum")), (values.sum(), gradient))
    expected = values @ weights, gradient * weights[:, None, None]
    torch.testing.assert_close(example.run(example.loss(criterion, "mean")), expected)
    assert LatticeLoss(example.transitions).reduction == "mean"


def test_an_empty_reference_counts_as_one(example):
    silence = np.array(example.toys[0].phone(SILENCE, 7))
    arguments = example.scores[:1], [7], example.lattices[2:], [silence], [[]]
    mean, total = (example.loss("exact-mwe", reduction)(*arguments) for reduction in ("mean", "sum"))
    assert mean == total > 0


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64], ids=str)
def test_float_types(example, dtype):
    loss, scores = example.loss("mmi"), example.scores.detach().to(dtype).requires_grad_()
    values, gradient = example.run(loss, log_likelihoods=scores)
    exact_values, exact_gradient = example.run(loss, log_likelihoods=scores.double())
    torch.testing.assert_close(values, exact_values.to(torch.float64 if dtype == torch.float64 else torch.float32))
    torch.testing.assert_close(gradient, exact_gradient.to(dtype))


def test_half_precision_neither_overflows_nor_loses_a_scaled_gradient(example):
    scores = torch.full_like(example.scores, -60000, dtype=torch.float16, requires_grad=True)
    assert example.run(example.loss("ml", "sum"), log_likelihoods=scores)[0].item() == pytest.approx(0.3 * 60000 * 42)
    faint = example.loss("ml:1e-8", "sum")(**example.arguments(log_likelihoods=scores))
    assert torch.autograd.grad(1e6 * faint, scores)[0].min().item() == pytest.approx(-3e-3, rel=1e-3)


def test_autocast_and_inference_mode(example):
    layer, loss = torch.nn.Linear(*[example.transitions.num_pdfs] * 2), example.loss(reduction="mean")
    with torch.autocast("cpu"):
        outputs = layer(example.scores.float())
        value = loss(**example.arguments(log_likelihoods=outputs))
    value.backward()
    assert layer.weight.grad.any()
    with torch.inference_mode():
        assert loss(**example.arguments(log_likelihoods=outputs.detach())) == value


@pytest.mark.skipif(not torch.accelerator.is_available(), reason="needs a GPU")
def test_on_a_gpu(example):
    device, scores = torch.accelerator.current_accelerator(), example.scores.float()
    lengths = torch.tensor(example.lengths, device=device)
    expected = [each.to(device) for each in example.run(example.loss(), log_likelihoods=scores)]
    torch.testing.assert_close(
        example.run(example.loss(), log_likelihoods=scores.to(device), lengths=lengths), expected
    )


def test_a_second_derivative_is_refused(example):
    with pytest.raises(NotImplementedError, match="no second derivative"):
        torch.autograd.grad(example.loss()(**example.arguments()).sum(), example.scores, create_graph=True)


@pytest.mark.parametrize(("factor", "lengths"), [(2, [7, 11, 4]), (3, [5, 7, 3]), (4, [3, 5, 1])])
def test_subsampling_repeats_each_frame_of_the_network(example, factor, lengths):
    scores = example.scores[:, : max(lengths)]
    values, gradient = example.run(
        example.loss("mpe", "mean", subsampling_factor=factor), log_likelihoods=scores, lengths=lengths
    )
    repeated = [
        torch.cat((rows[:length].repeat_interleave(factor, 0), rows[length - 1].expand(21, -1)))[:21]
        for rows, length in zip(scores, lengths, strict=True)
    ]
    expected = example.loss("mpe", "mean")(**example.arguments(log_likelihoods=torch.stack(repeated)))
    torch.testing.assert_close((values, gradient), (expected, *torch.autograd.grad(expected, scores)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: {"log_likelihoods": e.scores.detach().numpy()}, "must be a tensor of floats, not an array"),
        (lambda e: {"log_likelihoods": e.scores.long()}, "tensor of floats, not one of torch.int64"),
        (lambda e: {"log_likelihoods": e.scores[0]}, r"shape \(batch, n_frames, 15\), not \(21, 15\)"),
        (lambda e: {"log_likelihoods": e.scores[..., 1:]}, r"not \(3, 21, 14\)"),
        (lambda e: {"log_likelihoods": e.scores[:0]}, r"not \(0, 21, 15\)"),
        (lambda e: {"log_likelihoods": e.scores.transpose(0, 1)}, "21 utterances on its first axis, but lengths has 3"),
        (lambda e: {"lengths": [14, 22, 7]}, "lengths must be from 0 to 21"),
        (lambda e: {"lengths": [0.66, 1.0, 0.33]}, "lengths must .* whole numbers"),
        (lambda e: {"lattices": e.lattices[:2]}, "but lattices has 2"),
        (lambda e: {"lattices": e.lattices[0]}, "lattices must have an item for each utterance"),
        (lambda e: {"lattices": e.alignments}, "lattice must be a Lattice, not an array"),
        (lambda e: {"alignments": None}, "alignments must have an item for each utterance"),
        (lambda e: {"transcripts": "W1 "}, "transcripts must have an item for each utterance"),
        (lambda e: {"transcripts": None}, "mwe needs each utterance's words"),
        (lambda e: {"lattices": e.compiled(e.loss("smbr"))}, "compiled for another criterion"),
        (lambda e: {"lattices": e.compiled(LatticeLoss(e.transitions))}, "another transition model or lang"),
    ],
)
def test_a_mistake_in_the_call(example, change, message):
    with pytest.raises(kd.ArgumentError, match=message):
        example.loss("mwe")(**example.arguments(**change(example)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: {"lengths": [14, 20, 7]}, "1 of the batch: its length is 20, but its lattice has 21 frames"),
        (lambda e: {"alignments": e.alignments[::-1]}, "0 of the batch: its alignment has 7 frames"),
        (lambda e: {"alignments": [ids + 1000 for ids in e.alignments]}, "0 of the batch: its alignment .*transition"),
        (lambda e: {"log_likelihoods": e.scores / torch.tensor([1, 1, 0])[:, None, None]}, "2 of .* not finite"),
        (lambda e: {"lattices": e.compiled(e.loss("mwe"))[::-1]}, "0 of the batch: .* another alignment"),
        (lambda e: {"lattices": e.compiled(e.loss("mwe")), "transcripts": [[1] * 5] * 3}, "another transcript"),
    ],
)
def test_an_unusable_utterance_is_named(example, change, message):
    with pytest.raises(kd.BadUtterance, match=message):
        example.loss("mwe")(**example.arguments(**change(example)))


def test_bad_settings(example):
    with pytest.raises(kd.ArgumentError, match="reduction must be 'none', 'sum' or 'mean', not 'batchmean'"):
        example.loss(reduction="batchmean")
    for factor in (0, 1.5):
        with pytest.raises(kd.ArgumentError, match="subsampling_factor must be a whole number"):
            example.loss(subsampling_factor=factor)
    with pytest.raises(kd.BadUtterance, match="14 frames, which make 4 or 5 with a subsampling_factor of 3"):
        example.loss(subsampling_factor=3)(**example.arguments())
    with pytest.raises(kd.ArgumentError, match=r"pass its \.transitions"):
        LatticeLoss(example.toys[0].model)
    with pytest.raises(kd.ArgumentError, match="must be word ids and not text"):
        LatticeLoss(example.transitions)(**example.arguments(transcripts=["W1"] * 3))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path, 0)


def dataset_of(toy, criterion="smbr", **options):
    data, lang, ali_dir, denlat_dir = toy.paths
    loss = LatticeLoss(toy.transitions, lang, "none", criterion=criterion)
    return LatticeDataset(data, ali_dir, denlat_dir, loss, **options), loss


@pytest.mark.parametrize("criterion", EVERY_CRITERION)
def test_the_dataset_gives_the_loss_of_its_archives_and_never_compiles_again(toy, criterion, monkeypatch):
    dataset, loss = dataset_of(toy, criterion)
    scores = torch.from_numpy(toy.rng.normal(size=(3, 21, toy.transitions.num_pdfs)))
    expected = loss(scores, [21] * 3, *(list(table.values()) for table in (toy.lattices, toy.alignments, toy.text)))
    monkeypatch.delattr(Evaluator, "compile")
    batch = collate(list(dataset))
    assert batch.keys == dataset.keys == toy.keys
    assert np.array_equal(batch.features, list(toy.features.values()))
    assert torch.equal(loss(scores, batch.lengths, batch.lattices, batch.alignments), expected)


def keep_first(data, count):
    lines = (path := Path(data) / "feats.scp").read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:count]))


@pytest.mark.filterwarnings("ignore:This DataLoader will create", "ignore:.*use of fork")
@pytest.mark.parametrize(("workers", "start"), [(0, None), (2, "fork"), (1, "spawn")])
def test_data_loaders(copy, workers, start):
    data, lang, ali_dir, denlat_dir = copy.train
    keep_first(data, 10)
    model = kd.load_model(f"{ali_dir}/final.mdl")
    loss = LatticeLoss(model.transitions, lang, "none", criterion="exact-mpe")
    dataset = LatticeDataset(data, ali_dir, denlat_dir, loss, model_dir=ali_dir)
    features, alignments = dict(kd.model_features(data, ali_dir)), dict(kd.read_alignments(Path(ali_dir, "ali.1.gz")))
    lattices, alone = dict(kd.read_lattices(Path(denlat_dir, "lat.1.gz"))), kd.Objective(model.transitions, lang)

    seen, mpe = [], LatticeLoss(model.transitions, lang, "none")
    for batch in DataLoader(dataset, 4, True, collate_fn=collate, num_workers=workers, multiprocessing_context=start):
        scores = torch.from_numpy(np.stack([kd.Scorer(model).log_likelihoods(rows) for rows in batch.features]))
        values = mpe(scores, batch.lengths, batch.lattices, batch.alignments)
        for index, (key, length) in enumerate(zip(batch.keys, batch.lengths, strict=True)):
            assert np.array_equal(batch.features[index, :length], features[key])
            assert not batch.features[index, length:].any()
            expected = alone(lattices[key], alignments[key], scores[index, :length]).objective
            assert -values[index].item() == pytest.approx(expected)
        seen += batch.keys
    assert sorted(seen) == list(features)
    assert [len(each.features) for each in dataset] == dataset.lengths  # the workers have removed nothing


def test_the_dataset_holds_no_lattices_and_no_open_files(copy):
    data, lang, ali_dir, denlat_dir = copy.train
    keep_first(data, 60)
    loss = LatticeLoss(kd.load_transitions(f"{ali_dir}/final.mdl"), lang)
    LatticeDataset(data, ali_dir, denlat_dir, loss)  # fills the library's own caches
    tracemalloc.start()
    try:
        dataset = LatticeDataset(data, ali_dir, denlat_dir, loss)
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held / len(dataset) < 1000 < len(pickle.dumps(dataset[0].lattice))
    before = len(os.listdir("/dev/fd"))
    items = [dataset[index] for index in range(20)]
    assert len(os.listdir("/dev/fd")) - before < len(items) / 4


def test_the_compiled_lattices_last_as_long_as_the_dataset(toy, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    dataset, _ = dataset_of(toy, scratch_dir=scratch)
    assert pickle.loads(pickle.dumps(dataset))[-1].key == "utt2"
    gc.collect()
    assert len(list(scratch.glob("*/*"))) == 3
    del dataset
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda toy: toy.lattices.pop("utt1"), r"lats/lat\.\*\.gz have no lattice"),
        (lambda toy: toy.alignments.pop("utt1"), r"ali/ali\.\*\.gz have no alignment"),
        (lambda toy: toy.text.pop("utt1"), "data/text has no transcript"),
        (lambda toy: toy.features["utt1"].fill(np.nan), r"feats\.ark:\d+ are empty or not finite"),
        (lambda toy: toy.features.update(utt1=toy.features["utt1"][1:]), r"ali\.1\.gz has 21 frames, but .* has 20"),
        (lambda toy: toy.lattices["utt1"].transition_ids.fill(999), r"its lattice in .*lat\.1\.gz"),
    ],
)
def test_unusable_utterances_are_skipped_with_a_reason(toy, tmp_path, caplog, damage, reason):
    damage(toy)
    toy.write()
    (scratch := tmp_path / "scratch").mkdir()
    with pytest.raises(kd.DiscrimError, match=f"(?s)1 of 3 utterances cannot be used.*utt1: .*{reason}"):
        dataset_of(toy, "mwe", scratch_dir=scratch)
    assert not list(scratch.iterdir())
    dataset, _ = dataset_of(toy, "mwe", max_skipped=0.5)
    assert dataset.keys == ["utt0", "utt2"]
    assert re.search(reason, dataset.skipped["utt1"])
    assert "skipped 1 of 3" in caplog.text


def test_alignments_at_a_lower_frame_rate(toy):
    toy.features = {key: np.repeat(rows, 3, axis=0)[:-2] for key, rows in toy.features.items()}
    toy.write()
    (path := toy.paths[2] / "frame_subsampling_factor").write_text("3\n")
    batch = collate(list(dataset_of(toy)[0]))
    assert (batch.lengths.tolist(), batch.alignments.shape) == ([61] * 3, (3, 21))
    path.write_text("0\n")
    with pytest.raises(kd.DiscrimError, match="frame_subsampling_factor: expected a whole number"):
        dataset_of(toy)


def test_directories_that_do_not_fit(toy):
    data, _, ali_dir, denlat_dir = toy.paths
    other_tree = replace(toy.transitions, states=np.c_[toy.transitions.states[:, :2], toy.transitions.states[::-1, 2:]])
    for loss, message in (
        (LatticeLoss(other_tree), r"final\.mdl does not have the transition-ids of the loss"),
        (LatticeLoss(toy.transitions, criterion="cml"), "give the loss a lang directory"),
        ("smbr", "loss must be a LatticeLoss, not 'smbr'"),
    ):
        with pytest.raises(kd.DiscrimError, match=message):
            LatticeDataset(data, ali_dir, denlat_dir, loss)
    with pytest.raises(kd.DiscrimError, match="transform_dir needs model_dir"):
        dataset_of(toy, transform_dir=ali_dir)
    with pytest.raises(kd.DiscrimError, match="absent: No such file"):
        dataset_of(toy, scratch_dir=toy.directory / "absent")
    shutil.copy(denlat_dir / "lat.1.gz", denlat_dir / "lat.2.gz")
    (denlat_dir / "num_jobs").write_text("2\n")
    with pytest.raises(kd.DiscrimError, match=r"lat\.2\.gz has a second lattice for utt0"):
        dataset_of(toy)


def test_the_examples_in_the_manual_run(copy):
    keep_first("data/train", 24)
    examples, names = re.findall(r"```python\n(.*?)```", (ROOT / "docs/torch.md").read_text(), re.DOTALL), {}
    for code in examples:
        exec(code, names)
    assert names["value"].isfinite()
