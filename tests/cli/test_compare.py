from pathlib import Path

import numpy as np
import pytest

from kaldi_discrim.scoring.significance import relative_change
from kaldi_discrim.scoring.wer import WordErrors

SENTENCES = 40


def write(path, wrong, sentences=SENTENCES):
    """Sentences of two words. Those numbered in `wrong` lack the second."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text("".join(f"u{n:02} a{'' if n in wrong else ' b'}\n" for n in range(sentences)))


@pytest.fixture(autouse=True)
def decodes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, wrong in {"data/text": (), "ml/hyp.txt": range(20), "better/hyp.txt": range(5)}.items():
        write(path, wrong)


def rows(printed):
    return [line.split("\t") for line in printed.out.splitlines()]


def test_each_directory_gets_a_row(run):
    write("chance/hyp.txt", range(3, 24))
    baseline, better, chance, same = rows(run("compare", "data", "ml", "better", "chance", "ml"))
    assert baseline == ["ml", "20 / 80", "25.00%", "-", "baseline"]
    assert better[:3] == ["better", "5 / 80", "6.25%"]
    assert (better[3].split()[0], better[4]) == ("-75.0%", "significant")
    assert (chance[3].split()[0], chance[4]) == ("+5.0%", "not significant")
    assert same[3:] == ["+0.0% (+0.0 to +0.0)", "not significant"]


def test_the_interval_is_that_of_a_plain_bootstrap():
    rng = np.random.default_rng(1)
    shared, none = rng.poisson(3, 200), np.zeros(200, int)
    first, second = shared + rng.poisson(1, 200), shared + rng.poisson(0.5, 200)
    drawn = rng.integers(200, size=(20_000, 200))
    expected = np.percentile(100 * (second[drawn].sum(axis=1) / first[drawn].sum(axis=1) - 1), [2.5, 97.5])
    change = relative_change(*(WordErrors(none + 20, none, none, errors) for errors in (first, second)))
    assert change.interval == pytest.approx(expected, abs=0.2)


def test_a_baseline_with_no_errors(run):
    write("perfect/hyp.txt", ())
    _, worse, same = rows(run("compare", "data", "perfect", "ml", "perfect"))
    assert worse[3:] == ["+inf% (+inf to +inf)", "significant"]
    assert same[4] == "not significant"


def test_filters_apply(run):
    baseline, _ = rows(run("compare", "--wer-output-filter", "sed 's/ b//'", "data", "ml", "better"))
    assert baseline[1] == "0 / 40"


def test_partial_results_are_marked_and_must_be_of_the_same_utterances(run):
    write("short/hyp.txt", range(5), sentences=30)
    assert rows(run("compare", "data", "short", "short"))[1][1:3] == ["5 / 60", "8.33% [PARTIAL]"]
    refused = run("compare", "data", "ml", "better", "short", status=1)
    assert "ml and short cannot be compared, since only one has a hypothesis for u30" in refused.err
    assert not refused.out


def test_bad_directories_are_named(run):
    Path("other").mkdir()
    assert "other/hyp.txt: no such file. To write it" in run("compare", "data", "ml", "other", status=1).err
    Path("other/hyp.txt").write_text("v1 a b\n")
    assert "other/hyp.txt: data/text has a reference for none" in run("compare", "data", "ml", "other", status=1).err
    assert "nowhere/hyp.txt" in run("compare", "data", "nowhere", "ml", status=1).err
