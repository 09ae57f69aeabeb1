"""A figure that could mislead says so, and a search for the best weight does not stop at the end of its range."""

from types import SimpleNamespace

import pytest

from kaldi_discrim.scoring.best_paths import WeightOptions, try_weights
from tiny import DATA


def tried(errors_at, **options):
    def score(weights):
        return [SimpleNamespace(errors=SimpleNamespace(total=errors_at(lmwt))) for lmwt, _ in weights]

    return [each.lmwt for each in try_weights(WeightOptions(**options), score)]


@pytest.mark.parametrize("best", [1, 2, 6, 7, 12, 17, 18, 20, 33, 60])
def test_the_best_weight_is_found_beyond_kaldis_range(best):
    weights = tried(lambda lmwt: abs(lmwt - best))
    assert weights[0] == best
    assert min(7, best - 3) <= min(weights) <= max(weights) <= max(17, best + 3)


def test_the_range_stays_when_it_is_given_or_the_errors_are_level():
    usual = set(range(7, 18))
    assert set(tried(lambda lmwt: 5)) == set(tried(lambda lmwt: -lmwt, min_lmwt=7, max_lmwt=17)) == usual
    assert set(tried(lambda lmwt: lmwt, min_lmwt=20)) == {20, 21, 22, 23}
    assert tried(lambda lmwt: lmwt, max_lmwt=5)[0] == 1
    assert tried(lambda lmwt: -lmwt, lmwt=9.5) == [9.5]


def test_too_little_data_for_the_model_is_named_with_a_remedy_that_works(tiny, run):
    warning = run("train", "--num-iters=0", *DATA, "exp/si", "out").err
    assert "too little data" in warning
    run(*warning.split("`")[1].split())


def test_only_speakers_of_a_development_set_can_show_a_gain(copy, run):
    held_out = run("train", "--num-iters=1", *copy.train, "held_out")
    assert "does not show a gain" in held_out.out
    assert "too little data" not in held_out.err
    development = "--dev-data=data/test", "--dev-lats=exp/tri1_decode_test"
    assert "does not show a gain" not in run("train", "--num-iters=1", *development, *copy.train, "dev").out
