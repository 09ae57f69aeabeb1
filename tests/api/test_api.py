"""The Python interface: tables, lattices, criteria and models."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import kaldifst
import kaldiio
import numpy as np
import pytest

import brute_force
import kaldi_discrim as kd
from conftest import STAGES
from helpers import model_distance
from kaldi_discrim import criteria
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.io.tables import Lookup
from kaldi_discrim.training.settings import TrainOptions
from toy import Toy

ALIGNMENTS = {"b": [1, 2], "a": [3], "c": []}


def as_lists(entries):
    return {key: value.tolist() for key, value in entries}


@pytest.fixture(autouse=True)
def _forget_added_criteria():
    known = set(criteria.CRITERIA)
    yield
    for name in set(criteria.CRITERIA) - known:
        del criteria.CRITERIA[name]


def test_the_command_line_starts_without_the_heavy_libraries():
    code = "import sys, kaldi_discrim.cli.lattice_to_post, kaldi_discrim.cli.acc_stats; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "kaldifst", "kaldialign", "tqdm", "kaldi_discrim.api"} & set(loaded)


@pytest.mark.parametrize(
    ("wspecifier", "rspecifier"),
    [
        ("ark:a b.ark", "ark:a b.ark"),
        ("ark,t,f:x", "ark,t,o,bg:x"),
        ("ark,scp:x,y", "scp,s,cs:y"),
        ("t,ark,scp:x,y", "scp:cat y |"),
        ("ark:| gzip -c > x", "ark:gunzip -c x|"),
        ("ark:x.gz", "ark:x.gz"),
        (Path("x"), Path("x")),
    ],
)
def test_tables(tmp_path, monkeypatch, wspecifier, rspecifier):
    monkeypatch.chdir(tmp_path)
    kd.write_alignments(wspecifier, ALIGNMENTS)
    assert list(as_lists(kd.read_alignments(rspecifier)).items()) == list(ALIGNMENTS.items())
    lattices = dict(kd.read_lattices(STAGES / "lat.compact.ark"))
    kd.write_lattices(wspecifier, lattices)
    assert [kd.best_path(lattice).words for _, lattice in kd.read_lattices(rspecifier)] == [
        kd.best_path(x).words for x in lattices.values()
    ]
    arrays = {"single": np.float32([[1, 0.5]]), "double": np.array([[1.0], [0.1]]), "vector": np.float32([2, 0.25])}
    kd.write_features(wspecifier, arrays)
    assert as_lists(kd.read_features(rspecifier)) == as_lists(arrays.items())


def test_a_script_can_say_where_each_entry_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("list").write_text("a one\nb | cat > two\n")
    kd.write_alignments("scp,p:list", ALIGNMENTS)
    assert kaldiio.load_mat("two").tolist() == [1, 2]
    with pytest.raises(kd.DiscrimError, match="no file name for c"):
        kd.write_alignments("scp:list", ALIGNMENTS)


@pytest.mark.parametrize(
    ("rspecifier", "message"),
    [
        ("x", "expected a table"),
        ("ark,zip:x", "no option 'zip'"),
        ("ark:missing", "missing: No such file"),
        ("ark:cat x; exit 2 |", "status 2"),
        ("ark:cat missing | cat |", "status 1"),
        ("ark:head -c 15 x |", "at b: .*truncated"),
        ("scp:y", "nowhere.*reading a of y"),
    ],
)
def test_faulty_tables_are_errors_unless_permitted(tmp_path, monkeypatch, rspecifier, message):
    monkeypatch.chdir(tmp_path)
    kd.write_alignments("ark:x", ALIGNMENTS)
    Path("y").write_text("a nowhere\nb x:2\n")
    with pytest.raises(kd.DiscrimError, match=message):
        list(kd.read_alignments(rspecifier))
    if rspecifier.startswith(("ark:", "scp:")):
        with pytest.warns(UserWarning, match=message):
            assert as_lists(kd.read_alignments(f"p,{rspecifier}")).items() <= ALIGNMENTS.items()


def test_a_failed_write_is_an_error_and_keeps_the_old_file(tmp_path):
    (path := tmp_path / "x").write_text("old")
    with pytest.raises(kd.DiscrimError, match="cannot be a key"):
        kd.write_alignments(path, {"a": [1], "b c": [2]})
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
    with pytest.raises(kd.DiscrimError, match="status 4"):
        kd.write_alignments("ark:| exit 4", ALIGNMENTS)


def test_looking_up_takes_any_order_and_checks_promises(tmp_path):
    kd.write_alignments(path := tmp_path / "x", ALIGNMENTS)
    table = Lookup(f"ark:{path}", read_alignment)
    assert (table.pop("a").tolist(), table.pop("z"), table.pop("b").tolist()) == ([3], None, [1, 2])
    with pytest.raises(kd.DiscrimError, match="a is out of order, despite the option s"):
        Lookup(f"ark,s,cs:{path}", read_alignment).pop("c")


@pytest.mark.parametrize("seed", range(3))
def test_views_of_a_lattice_against_its_paths(tmp_path, seed):
    toy = Toy(tmp_path, seed)
    lattice = toy.lattices["utt0"]
    paths = list(brute_force.all_paths(lattice))
    probability = np.exp([-path.cost for path in paths])
    best, probability = paths[probability.argmax()], probability / probability.sum()
    words, alignment = kd.best_path(lattice)
    assert (tuple(words), tuple(alignment)) == (best.words, best.ids)
    *_, labels, cost = kaldifst.get_linear_symbol_sequence(kaldifst.shortest_path(kd.to_fst(lattice)))
    assert (tuple(labels), cost.value) == (best.words, pytest.approx(best.cost, abs=1e-4))
    assert kd.arc_posteriors(lattice)[lattice.target < 0].sum() == pytest.approx(1)

    for arcs, spans_of in [
        (kd.phone_arcs(lattice, toy.transitions), lambda path: brute_force.phones_of(toy, path.ids)),
        (
            kd.word_arcs(lattice, toy.transitions, toy.paths[1]),
            lambda path: brute_force.words_of(toy, path.words, path.ids),
        ),
    ]:
        expected = {}
        for path, weight in zip(paths, probability, strict=True):
            for span in spans_of(path):
                expected[span] = expected.get(span, 0) + weight
        assert dict(
            zip(zip(arcs.label, arcs.start, arcs.end, strict=True), arcs.posterior, strict=True)
        ) == pytest.approx(expected, abs=1e-5)
    assert kd.draw(lattice, words=dict.fromkeys(range(9), 'a"b')).count("->") == len(lattice.connect_and_sort())


def test_frame_posteriors_are_kaldis():
    expected = dict(kd.read_posteriors(STAGES / "post.den.ark"))
    for key, lattice in kd.read_lattices(STAGES / "lat.compact.ark"):
        ours = kd.frame_posteriors(lattice)
        assert np.array_equal(ours.transition_ids, expected[key].transition_ids)
        assert ours.weights == pytest.approx(expected[key].weights, abs=1e-4)


def test_a_malformed_lattice_is_an_error_and_no_crash(tmp_path):
    lattice = Toy(tmp_path, 0).lattices["utt0"]
    for change in ({"target": lattice.target + 999}, {"offsets": lattice.offsets * 9}, {"word": lattice.word[1:]}):
        with pytest.raises(kd.BadUtterance, match="its lattice"):
            kd.best_path(replace(lattice, **change))


def test_a_malformed_lattice_is_refused_by_a_loss_too(tmp_path):
    toy = Toy(tmp_path, 0, one_state=True)
    lattice, alignment = toy.lattices["utt0"], toy.alignments["utt0"]
    loss = kd.Loss(toy.transitions, toy.paths[1], criterion="mmi")
    for change in (
        {"offsets": lattice.offsets - 9999},
        {"source": lattice.source.astype(np.int64)},
        {"target": lattice.target.repeat(2)[::2]},
    ):
        with pytest.raises(kd.BadUtterance, match="its lattice is malformed"):
            loss(replace(lattice, **change), alignment, np.zeros((len(alignment), toy.transitions.num_pdfs)))


@pytest.mark.parametrize("criterion", ["mmi", "smbr", "mpe", "exact-mpe", "exact-mwe"])
def test_a_neural_model_gets_the_objective_and_its_gradient(tmp_path, criterion):
    toy = Toy(tmp_path, 2, disjoint=True)
    head = (toy.paths[2] / "final.mdl").read_bytes().split(b"<DIMENSION>")[0]
    (tmp_path / "nnet").write_bytes(head + b"<Nnet3> \ninput-node name=input dim=40\n")
    options = {"criterion": criterion, "acwt": 0.5, "min_posterior": 0, "position_margin": 99}
    loss = kd.Loss(kd.load_transitions(tmp_path / "nnet"), toy.paths[1], **options)
    scores, direction = toy.rng.normal(size=(2, len(toy.alignments["utt0"]), toy.transitions.num_pdfs))
    result = loss(toy.lattices["utt0"], toy.alignments["utt0"], scores, toy.text["utt0"])

    def expected(step):
        return brute_force.objective(toy, "utt0", scores + step * direction, TrainOptions(**options))

    assert result.objective == pytest.approx(expected(0), abs=1e-4)
    assert np.sum(result.gradient * direction) == pytest.approx((expected(1e-5) - expected(-1e-5)) / 2e-5, abs=1e-4)
    with pytest.raises(kd.ArgumentError, match="frames by pdfs"):
        loss(toy.lattices["utt0"], toy.alignments["utt0"], scores.T, toy.text["utt0"])


def test_exact_mpe_needs_only_a_transition_model(tmp_path):
    toy = Toy(tmp_path, 3, disjoint=True)
    lattice, alignment = toy.lattices["utt0"], toy.alignments["utt0"]
    result = kd.Loss(toy.transitions, criterion="exact-mpe", position_margin=99)(lattice, alignment)
    truth = [{phone} for phone, _, _ in brute_force.phones_of(toy, alignment)]
    paths = list(brute_force.all_paths(lattice))
    errors = [
        brute_force.edit_distance([p for p, _, _ in brute_force.phones_of(toy, path.ids)], truth) for path in paths
    ]
    assert result.size - result.objective == pytest.approx(
        np.average(errors, weights=np.exp([-p.cost for p in paths])), abs=1e-4
    )
    with pytest.raises(kd.DiscrimError, match="needs a lang directory"):
        kd.Loss(toy.transitions, criterion="mwe")


def test_a_users_own_mpfe_trains_kaldis_model(demo, tmp_path):
    def right_frames(arcs):
        return [
            np.sum(arcs.reference_phone[a:b] == p) for p, a, b in zip(arcs.phone, arcs.start, arcs.end, strict=True)
        ]

    kd.add_criterion("mine", right_frames)
    model = kd.train(*demo.train, tmp_path, preset="kaldi-mpe", criterion="mine", num_iters=1)
    assert model_distance(model, demo.kaldi / "tri1_mpfe/1.mdl", tmp_path / "0.mdl") < 1e-3
    with pytest.raises(kd.DiscrimError, match="taken"):
        kd.add_criterion("mmi", right_frames)


def test_a_model_can_be_edited_in_place_and_saved(demo, tmp_path):
    model = kd.load_model("cat exp/tri1_ali/final.mdl |")
    model.gmms.means[3] = 7
    kd.save_model(tmp_path / "edited", model)
    assert kd.load_model(tmp_path / "edited").gmms.means[3] == pytest.approx(7)
    model.gmms.variances[0, 0] = -1
    with pytest.raises(kd.DiscrimError, match="variance"):
        kd.save_model(tmp_path / "edited", model)
