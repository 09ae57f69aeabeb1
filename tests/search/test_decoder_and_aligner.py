"""Scoring mixtures during the search, and the Decoder and Aligner as a caller meets them."""

from dataclasses import replace

import numpy as np
import pytest

import kaldi_discrim as kd
from graphs import fst_of, lattice_paths
from kaldi_discrim._kernels.cpu import available_kernels
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.errors import ArgumentError, BadUtterance, DiscrimError
from kaldi_discrim.formats.fst_file import encode_fst, load_fst
from kaldi_discrim.formats.model import load_model
from kaldi_discrim.formats.tree import read_context_dependency
from kaldi_discrim.graph.hclg import build_hclg
from kaldi_discrim.graph.hmms import Hmms, TransitionOptions
from kaldi_discrim.io.files import load
from kaldi_discrim.lattice.views import best_arcs
from kaldi_discrim.model.covariances import FullGmms, ProjectedGmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.model.symmetric import pack
from kaldi_discrim.recipe.demo import CORPUS
from kaldi_discrim.search.aligner import AlignerOptions, ForcedAligner
from kaldi_discrim.search.decoder import BeamOptions, LatticeDecoder
from kaldi_discrim.search.scores import GmmScores, MatrixScores

LANG, SOURCE = Lang(CORPUS / "data/lang"), CORPUS / "exp/tri1_ali"
MODEL = load_model(SOURCE / "final.mdl")
TRANSITIONS, TEXT = MODEL.transitions, "EIGHT B FIVE"


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    hmms = Hmms(TRANSITIONS, load(SOURCE / "tree", read_context_dependency), TransitionOptions())
    lexicon, grammar = (load_fst(LANG.directory / name) for name in ("L_disambig.fst", "G.fst"))
    path = tmp_path_factory.mktemp("graph") / "HCLG.fst"
    path.write_bytes(encode_fst(build_hclg(lexicon, grammar, hmms, LANG.disambiguation_symbols, lambda _: None)))
    return path


@pytest.fixture(scope="module")
def aligner():
    return kd.Aligner(LANG.directory, SOURCE)


@pytest.fixture(scope="module")
def spoken(aligner):
    """An alignment of the text, and log-likelihoods that leave no doubt of it."""
    alignment = aligner(np.random.default_rng(0).normal(0, 10, (70, TRANSITIONS.num_pdfs)), TEXT)
    return alignment, np.where(TRANSITIONS.pdf[alignment][:, None] == np.arange(TRANSITIONS.num_pdfs), 0, -200.0)


def of_kind(kind, rng):
    gmms = MODEL.gmms
    factors = np.eye(gmms.dim) + rng.normal(0, 0.01, (gmms.num_gaussians, gmms.dim, gmms.dim))
    if kind == "full":
        scaled = factors * np.sqrt(gmms.variances)[:, :, None]
        return FullGmms.of(gmms, *pack(scaled @ scaled.transpose(0, 2, 1)))
    classes, kept = np.arange(gmms.num_gaussians, dtype=np.int32) % 2, np.full(2, gmms.dim, np.int32)
    diagonal = gmms.offsets, gmms.weights, gmms.means, gmms.variances
    return gmms if kind == "diagonal" else ProjectedGmms(*diagonal, classes, factors[:2], kept)


@pytest.mark.parametrize("kernel", available_kernels())
@pytest.mark.parametrize("kind", ["diagonal", "full", "projected"])
def test_mixtures_decode_as_their_matrix_does(monkeypatch, graph, spoken, kernel, kind):
    monkeypatch.setenv("KALDI_DISCRIM_KERNEL", kernel)
    rng = np.random.default_rng(0)
    gmms, first = of_kind(kind, rng), MODEL.gmms.offsets[TRANSITIONS.pdf[spoken[0]]]
    features = rng.normal(MODEL.gmms.means[first], np.sqrt(MODEL.gmms.variances[first])).astype(np.float32)
    matrix = np.ascontiguousarray(kd.Scorer(replace(MODEL, gmms=gmms)).log_likelihoods(features), np.float32)
    for look_ahead in (False, True):
        options = BeamOptions(beam=1000, lattice_beam=1, look_ahead=look_ahead)
        decoder = LatticeDecoder(load_fst(graph), TRANSITIONS, options)
        for length in (1, 2, 17, 49, 70):
            ours, expected = (
                min(lattice_paths(decoder.decode(scores).lattice), key=lambda path: path[2] + options.acwt * path[3])
                for scores in (GmmScores(GmmScorer(gmms), features[:length]), MatrixScores(matrix[:length]))
            )
            assert ours[1] == expected[1]
            assert ours[2:] == pytest.approx(expected[2:], rel=1e-5)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.ndarray.tolist, lambda m: np.where(m, -np.inf, 0)])
def test_the_decoder_and_the_aligner_find_what_was_said(graph, aligner, spoken, form):
    alignment, scores = spoken[0], form(spoken[1])
    hypothesis = kd.Decoder(graph, TRANSITIONS)(scores)
    assert (hypothesis.words, hypothesis.reached_final) == (LANG.word_ids(TEXT), True)
    for found in (hypothesis.alignment, aligner(scores, TEXT), aligner(scores, hypothesis.words)):
        assert np.array_equal(TRANSITIONS.pdf[found], TRANSITIONS.pdf[alignment])


def test_a_bad_matrix_is_refused(graph, aligner, spoken):
    scores = spoken[1]
    for call in (kd.Decoder(graph, TRANSITIONS), lambda matrix: aligner(matrix, TEXT)):
        for wrong in (scores.T, scores[0], scores[None], "scores.ark", None):
            with pytest.raises(ArgumentError, match="log_likelihoods"):
                call(wrong)
        for bad in (scores[:0], scores + np.nan, scores + np.inf, scores - np.inf):
            with pytest.raises(BadUtterance):
                call(bad)


def test_a_bad_transcript_is_refused(aligner, spoken):
    for wrong in (["EIGHT"], [1.5], [[2]], None, [-1], [10**6], [2**32 + 2], TEXT.replace("B", "B " * 100)):
        with pytest.raises(DiscrimError):
            aligner(spoken[1], wrong)


def test_an_empty_transcript_is_silence_and_an_unknown_word_is_the_oov(aligner, spoken):
    scores = np.zeros_like(spoken[1])
    assert len(set(TRANSITIONS.phone[aligner(scores, "")])) == 1
    assert np.array_equal(aligner(scores, "XYZZY"), aligner(scores, "<UNK>"))


def test_bad_arguments_are_refused(graph, tmp_path):
    (tmp_path / "other.fst").write_bytes(encode_fst(fst_of([(0, 0, TRANSITIONS.num_ids + 1, 0, 0)], [0])))
    for path in (tmp_path, tmp_path / "other.fst", tmp_path / "missing", SOURCE / "tree"):
        with pytest.raises(DiscrimError, match=path.name):
            kd.Decoder(path, TRANSITIONS)
    for options in ({"beam": 0}, {"acwt": -1}, {"beam": "wide"}, {"beam": np.nan}):
        with pytest.raises(DiscrimError):
            kd.Decoder(graph, TRANSITIONS, **options)
    with pytest.raises(DiscrimError, match="transitions"):
        kd.Decoder(graph, MODEL)
    with pytest.raises(DiscrimError, match="retry"):
        kd.Aligner(LANG.directory, SOURCE, beam=50)


@pytest.mark.parametrize("name", ["max_active", "min_active"])
def test_a_huge_count_of_states_is_no_limit(graph, spoken, name):
    assert kd.Decoder(graph, TRANSITIONS, **{name: 10**10})(spoken[1]).words == LANG.word_ids(TEXT)


@pytest.mark.parametrize("careful", [False, True])
def test_a_numerator_lattice_has_one_path_for_each_way_to_say_the_words(careful):
    scores = np.random.default_rng(1).normal(0, 3, (70, TRANSITIONS.num_pdfs)).astype(np.float32)
    aligner = ForcedAligner(LANG, ModelDirectory(SOURCE), AlignerOptions(beam=500, retry_beam=0, careful=careful))
    aligned = aligner.align(MatrixScores(scores), LANG.word_ids(TEXT), 100)
    found = [(words, np.array(ids), acoustic) for words, ids, _, acoustic in lattice_paths(aligned.lattice)]
    assert len({tuple(TRANSITIONS.phone[ids[TRANSITIONS.is_exit[ids]]]) for _, ids, _ in found}) == len(found) >= 16
    for words, ids, acoustic in found:
        assert list(words) == LANG.word_ids(TEXT)
        assert acoustic == pytest.approx(-scores[np.arange(70), TRANSITIONS.pdf[ids]].sum(), abs=1e-3)
    assert np.array_equal(kd.best_path(aligned.lattice, acwt=0.1)[1], aligned.alignment)
    assert aligned.log_likelihood == pytest.approx(scores[np.arange(70), TRANSITIONS.pdf[aligned.alignment]].sum())


def test_an_utterance_whose_paths_outgrow_the_memory_is_aligned_all_the_same(monkeypatch):
    scores = MatrixScores(np.random.default_rng(1).normal(0, 3, (70, TRANSITIONS.num_pdfs)).astype(np.float32))
    aligner = ForcedAligner(LANG, ModelDirectory(SOURCE), AlignerOptions(beam=500, retry_beam=0))
    expected = aligner.align(scores, LANG.word_ids(TEXT))
    monkeypatch.setattr("kaldi_discrim.search.aligner.memory_limit", lambda *_: 100)
    aligned = aligner.align(scores, LANG.word_ids(TEXT))
    assert np.array_equal(aligned.alignment, expected.alignment)
    assert aligned.lattice is None
    assert aligned.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.fixture(scope="module")
def commands():
    """The graph of two commands, and the scores of some utterances that are neither."""
    arcs = [(0, 1, "ONE"), (1, 2, "TWO"), (2, 3, "SEVEN"), (3, 4, "SIX"), (0, 5, "X"), (5, 4, "Q")]
    final = np.where(np.arange(6) == 4, 0, np.inf)
    grammar = fst_of([(source, target, *2 * LANG.word_ids(word), 0) for source, target, word in arcs], final)
    hmms = Hmms(TRANSITIONS, load(SOURCE / "tree", read_context_dependency), TransitionOptions())
    lexicon = load_fst(LANG.directory / "L_disambig.fst")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(CORPUS)
        data = DataDirectory.open(CORPUS / "data/test")
        features, scorer = ModelDirectory(SOURCE).features(data), GmmScorer(MODEL.gmms)
        scores = [GmmScores(scorer, features(key)) for key in list(data.features)[:20]]
    return build_hclg(lexicon, grammar, hmms, LANG.disambiguation_symbols, lambda _: None), scores


def best_words(graph, scores, **options):
    decoder = LatticeDecoder(graph, TRANSITIONS, BeamOptions(**options))
    lattices = [decoder.decode(each).lattice for each in scores]
    return [tuple(filter(None, each.word[best_arcs(each, BeamOptions().acwt)])) for each in lattices]


def test_speech_outside_a_grammar_gets_the_sentence_that_a_full_search_finds(commands):
    assert best_words(*commands) == best_words(*commands, beam=1e4, look_ahead=False)


def test_a_search_that_ends_mid_sentence_is_widened(commands):
    sentences = {tuple(LANG.word_ids(text)) for text in ("ONE TWO SEVEN SIX", "X Q")}
    assert set(best_words(*commands, min_active=20)) <= sentences
