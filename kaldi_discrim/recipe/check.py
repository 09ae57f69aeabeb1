"""Says what `build` would skip or refuse, with no training."""

from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.lm.text import Text
from kaldi_discrim.recipe import language_model
from kaldi_discrim.recipe.corpus import FRAMES_PER_MINUTE, Corpus
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.make_features import check_recordings


def check_corpus(path: Path, lexicon: Path, options: BuildOptions, console: Console) -> None:
    """Names every unknown word and unusable utterance, and raises if `build` would."""
    corpus = Corpus.open(path, lexicon, options.running.max_unknown, console)
    for word, count in corpus.unknown_words.most_common():
        console.say(f"Not in the lexicon: {word} ({count})")
    if options.lm:
        _check_language_model(Path(options.lm), lexicon, corpus, options)
    readable = check_recordings(corpus.recordings, options.features(corpus), console)
    for key, reason in corpus.unusable(readable).items():
        console.say(f"{key}: {reason}")
    frames = corpus.usable(readable, options.running.max_skipped, Console())
    skipped, minutes = len(corpus.recordings.speakers) - len(frames), sum(frames.values()) / FRAMES_PER_MINUTE
    console.say(f"build would use {len(frames):,} utterances ({minutes:,.1f} minutes), and skip {skipped:,}.")


def _check_language_model(path: Path, lexicon: Path, corpus: Corpus, options: BuildOptions) -> None:
    """Reads a text, or compiles a model in a temporary folder."""
    if isinstance(model := language_model.read(path, corpus), Text):
        return
    with TemporaryDirectory() as folder:
        work, stage = Work(Path(folder), options.jobs(corpus)), Stage("Lexicon", Console(), loud=False)
        lang = work.lang("lang", corpus.lexicon, stage)
        try:
            work.grammar("lm", model, lang, stage)
        except DiscrimError as error:
            raise DiscrimError(str(error).replace(str(lang / "words.txt"), str(lexicon))) from None
