"""What `build` decides before it trains: the validation speech, pitch, and the language model."""

import gzip

import pytest

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.arpa import encode_arpa
from kaldi_discrim.lm.kneser_ney import kneser_ney
from kaldi_discrim.lm.text import Text
from kaldi_discrim.recipe import language_model
from kaldi_discrim.recipe.corpus import Corpus, hold_out
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.runtime.console import Console
from sounds import record, speech


@pytest.fixture
def opened(tmp_path):
    def call(lexicon="A EY\nB B IY\n"):
        record(tmp_path / "corpus/speaker/one.wav", speech())
        (tmp_path / "lexicon").write_text(lexicon)
        return Corpus.open(tmp_path / "corpus", tmp_path / "lexicon", 1, Console())

    return call


def sentences(text):
    return " ".join(text.words[token] for token in text.tokens)[4:-5].split(" </s> <s> ")


@pytest.mark.parametrize("count", [1, 3, 20])
def test_whole_speakers_are_held_out_if_there_are_many(count):
    speakers = {f"{speaker}-{n}": str(speaker) for speaker in range(count) for n in range(30)}
    held = hold_out(dict.fromkeys(speakers, 300), speakers, None)
    assert len(held) == len(speakers) // 10
    trained_on = {speakers[key] for key in speakers.keys() - held}
    assert trained_on.isdisjoint(map(speakers.get, held)) == (count == 20)


def test_too_little_speech_is_refused(opened):
    with pytest.raises(DiscrimError, match="too little usable speech"):
        opened().usable({"one": 60}, 0.5, Console())


@pytest.mark.parametrize(
    ("lexicon", "pitch"),
    [
        ("a m a1\nb m a2\nc m a3\nd m a4\n", True),
        ("a m a˥\nb m a˧˥\n", True),
        ("A  EY1\nA(1)  AH0\nB  B IY1\nC  S IY2\nD  D IY0\n", False),
    ],
)
def test_pitch_is_for_tones_and_not_for_stress(opened, lexicon, pitch):
    corpus = opened(lexicon)
    assert BuildOptions().features(corpus).extraction.pitch == pitch
    assert BuildOptions(pitch=not pitch).features(corpus).extraction.pitch != pitch


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_is_matched_to_the_lexicon(opened, tmp_path, pack):
    (path := tmp_path / "lm").write_bytes(pack(b"a, b.\n\n-- B-a!\n"))
    assert sentences(language_model.read(path, opened())) == ["A B", "B A"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_arpa_file_takes_the_case_of_the_lexicon(opened, tmp_path, pack):
    given = kneser_ney(Text.of([["a", "b"], ["b", "a", "c"]]).within(None, "<unk>"), 2)
    (path := tmp_path / "lm").write_bytes(pack(encode_arpa(given)))
    recased = encode_arpa(language_model.read(path, opened()))
    assert b"A B" in recased
    assert sorted(recased.lower().splitlines()) == sorted(encode_arpa(given).splitlines())
    assert language_model.read(path, opened("a EY\nb B IY\n")) == path


def test_a_grammar_is_taken_as_it_is(opened, tmp_path):
    (path := tmp_path / "lm").write_text("0 1 A A\n1 2 B B\n2\n")
    assert language_model.read(path, opened()) == path


@pytest.mark.parametrize(
    ("text", "unseen", "rest"),
    [
        ("a b c d,d c b a,a b c d,b,c", "a b c d", "d c b a,b,c"),  # a prompt goes wherever it is
        ("a,a,b", "a", "a,b"),  # of a short sentence, only the utterance's own copy
        ("a b c d,a b c d,a b c d,b", "a b c d", "a b c d,a b c d,b"),  # the prompts are the task
        ("a,b c,d", "a,c d e f,c b", None),  # another text, with a short sentence by chance
    ],
)
def test_validation_sentences_leave_the_text(text, unseen, rest):
    def split(lines):
        return [line.split() for line in lines.split(",")]

    found = language_model.without(Text.of(split(text)), split(unseen))
    assert (found and ",".join(sentences(found))) == rest
