"""MLLR against least squares over single frames, and against Kaldi."""

import re
from pathlib import Path

import numpy as np
import pytest

import kaldi_discrim as kd
from conftest import STAGES
from kaldi_discrim.arrays import offsets_of
from kaldi_discrim.formats.accumulators import read_accumulators
from kaldi_discrim.io.files import load
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.update.mllr import RegressionTree, mllr
from kaldi_discrim.update.moments import Moments

DIM, SIZE = 5, 60


def case(seed, num_frames=900):
    """Two far clusters of Gaussians, and frames that each cluster has distorted in its own way, with their owners."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(SIZE) % 2
    means = rng.normal(size=(SIZE, DIM)) + 12 * cluster[:, None] + 40
    gmms = Gmms(offsets_of([3] * (SIZE // 3)), np.full(SIZE, 1 / 3), means, rng.uniform(0.3, 2, (SIZE, DIM)))
    owner = rng.integers(SIZE - 6, size=num_frames)  # the last six have no frames
    moved = np.einsum("gij,gj->gi", np.eye(DIM) + 0.1 * rng.normal(size=(2, DIM, DIM))[cluster], means)
    return gmms, owner, moved[owner] + rng.normal(size=(num_frames, DIM))


def moments_of(gmms, owner, frames):
    is_own, deviations = np.arange(SIZE)[:, None] == owner, frames - gmms.means[owner]
    return Moments(is_own.sum(axis=1, keepdims=True) * 1.0, is_own @ deviations, is_own @ deviations**2)


def least_squares(gmms, owner, frames, weights=1.0):
    """Returns every mean after the affine map that makes the frames likeliest."""
    inputs, scales = np.c_[gmms.means, np.ones(SIZE)], np.sqrt(np.reshape(weights, (-1, 1)) / gmms.variances[owner])
    rows = [np.linalg.lstsq(inputs[owner] * scales[:, [i]], frames[:, i] * scales[:, i], None)[0] for i in range(DIM)]
    return inputs @ np.transpose(rows)


@pytest.mark.parametrize("seed", range(3))
def test_each_class_with_enough_frames_has_the_likeliest_transform(seed):
    gmms, owner, frames = case(seed)
    tree = RegressionTree.of(gmms)
    assert sorted(child.members.tolist() for child in tree.children) == [[*range(0, SIZE, 2)], [*range(1, SIZE, 2)]]
    for min_frames, classes in ((np.inf, [tree]), (400, tree.children)):
        adapted = mllr(gmms, moments_of(gmms, owner, frames), tree, 0, min_frames)
        for rows in (each.members for each in classes):
            own, theirs = owner[np.isin(owner, rows)], frames[np.isin(owner, rows)]
            np.testing.assert_allclose(adapted.means[rows], least_squares(gmms, own, theirs)[rows], atol=2e-3)
            scale = np.mean((theirs - adapted.means[own]) ** 2 / gmms.variances[own], axis=0)
            np.testing.assert_allclose(adapted.variances[rows], gmms.variances[rows] * scale)


def test_smoothing_adds_frames_at_the_parents_means():
    (gmms, owner, frames), tau = case(3), 200
    tree, expected = RegressionTree.of(gmms), gmms.means.copy()
    for rows in (each.members for each in (tree, *tree.children)):
        is_own = np.isin(owner, rows)
        weights = np.r_[np.ones(is_own.sum()), np.full(len(rows), tau / len(rows))]
        fitted = least_squares(gmms, np.r_[owner[is_own], rows], np.r_[frames[is_own], expected[rows]], weights)
        expected[rows] = fitted[rows]
    np.testing.assert_allclose(mllr(gmms, moments_of(gmms, owner, frames), tree, tau, 400).means, expected, atol=2e-3)


@pytest.mark.parametrize("num_frames", [0, 1, 7, 900])
def test_any_amount_of_speech_gives_a_sound_model_that_fits_it_no_worse(num_frames):
    gmms, owner, frames = case(4, num_frames)
    adapted = mllr(gmms, moments_of(gmms, owner, frames), RegressionTree.of(gmms), 10, 1)  # down to single Gaussians
    before, after = (
        np.sum(np.log(each.variances[owner]) + (frames - each.means[owner]) ** 2 / each.variances[owner])
        for each in (gmms, adapted)
    )
    assert np.isfinite([adapted.means, np.log(adapted.variances)]).all()
    assert after < before if num_frames else np.array_equal(adapted.means, gmms.means)


def test_a_global_transform_is_kaldis(demo, kaldi, tmp_path):
    model, features = "exp/tri1_ali/final.mdl", f"ark:{STAGES}/feats.ark"
    keys = [key for key, _ in kd.read_features(features)]
    Path(tmp_path, "spk2utt").write_text(f"all {' '.join(keys)}\n")
    posteriors = f"'ark:ali-to-post ark:{STAGES}/ali.ark ark:- |'"
    text = kaldi(
        f"gmm-acc-stats {model} {features} {posteriors} {tmp_path}/acc && gmm-make-regtree {model} {tmp_path}/tree && "
        f"gmm-est-regtree-mllr --mllr-min-count=1 --mllr-use-regtree=false --spk2utt=ark:{tmp_path}/spk2utt "
        f"{model} {features} {posteriors} {tmp_path}/tree ark,t:-"
    )
    gmms = kd.load_model(model).gmms
    transform = np.array(re.findall(r"<XFORM>\s*\[(.*?)\]", text, re.DOTALL)[0].split(), float).reshape(gmms.dim, -1)
    shift = gmms.means @ transform[:, :-1].T + transform[:, -1] - gmms.means
    moments = Moments.about(gmms, load(tmp_path / "acc", read_accumulators).statistics)
    ours = mllr(gmms, moments, RegressionTree.of(gmms), 0, np.inf).means - gmms.means
    assert np.linalg.norm(ours - shift) < 0.002 * np.linalg.norm(shift)
