"""Builds a system from recordings and a lexicon."""

from collections.abc import Mapping
from pathlib import Path

from kaldi_discrim.checks.speakers import Speakers
from kaldi_discrim.dirs.checksums import files_in
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import MODEL, ModelDirectory
from kaldi_discrim.dirs.result import Result, claim_result
from kaldi_discrim.dirs.system import SYSTEM_FILE, SystemInfo, encode_system_file
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.lexicon.phones import has_tones
from kaldi_discrim.ml.sizes import Size
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.recipe import language_model
from kaldi_discrim.recipe.corpus import FRAMES_PER_MINUTE, Corpus, hold_out, shortest
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.recipe.report import headline, render_report
from kaldi_discrim.recipe.stages import Stages
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.steps.extraction import ExtractionOptions
from kaldi_discrim.steps.make_features import MakeFeaturesOptions, check_recordings, make_features

REPORT, UNKNOWN_WORDS, SKIPPED, WORK = "report.html", "unknown_words.txt", "skipped.txt", "work"

_LEAST_MINUTES = 0.5
_FLAT_START_MINUTES = 40
_BOOST_SILENCE = 1.25  # in the early stages, so that phones do not learn to cover pauses
_SPLICING = "--left-context=3 --right-context=3"


def build(path: Path, lexicon: Path, directory: Path, options: BuildOptions, console: Console) -> SystemInfo:
    if (directory / MODEL).exists() and not (directory / SYSTEM_FILE).exists():
        raise DiscrimError(f"{directory} has a {MODEL} that build did not write. Give another directory")
    corpus = Corpus.open(path, lexicon, options.running.max_unknown, console)
    given_lm = (language_model.from_file(Path(options.lm), corpus) or Path(options.lm)) if options.lm else None
    inputs = [path, lexicon, *map(Path, filter(None, (options.lm, options.mfcc_config)))]
    with claim_result("build", directory, console, inputs=inputs, replaces=[MODEL]) as out:
        work, stages = Work(directory / WORK, _running(corpus, options)), Stages(out.console)
        with stages("Lexicon", loud=True) as stage:
            lang = work.lang("lang", corpus.lexicon, stage)
            spoken = {word for words in corpus.sentences.values() for word in words}
            small_lang = work.lang("lang_train", corpus.lexicon.keeping(spoken), stage)  # which is quicker to load
            grammar = work.grammar("lm", given_lm, lang, stage) if given_lm else None
            stage.outcome = f"{len(corpus.lexicon.words):,} words"
            if corpus.unknown_words:
                stage.outcome += f"; {len(corpus.unknown_words):,} that it lacks go to {directory / UNKNOWN_WORDS}"

        with stages("Features", loud=True) as stage:
            skipped = make_features(path, work.folder / "data/all", _extraction(corpus, options), stage)
            whole = DataDirectory(work.folder / "data/all")
            frames = {key: int(count) for key, count in read_mapping(whole.directory / "utt2num_frames").items()}
            frames, unusable = _usable(corpus, frames, options, stage, directory / SKIPPED)
            held_out = {key: frames.pop(key) for key in hold_out(frames, whole.speakers, options.held_out)}
            train = work.subset("data/train", whole, {key: corpus.known(key) for key in frames}, stage)
            valid = work.subset("data/valid", whole, {key: corpus.sentences[key] for key in held_out}, stage)
            stage.outcome = f"{_amount(frames, whole)} to train on, and {_amount(held_out, whole)} to validate on"

        ml = _train_ml(work, stages, corpus, frames, small_lang, options)
        with stages("Discriminative training") as stage:
            trained = work.discriminative("discriminative", train, small_lang, ml, stage)

        with stages("Graph") as stage:
            if grammar:
                graph = honest_graph = work.graph("graph", lang, ml, grammar, stage)
            else:
                without = work.grammar(
                    "lm_valid", language_model.from_transcripts(corpus, frames, held_out), lang, stage
                )
                honest_graph = work.graph("graph_valid", lang, ml, without, stage)
                grammar = work.grammar("lm", language_model.from_transcripts(corpus, frames | held_out), lang, stage)
                graph = work.graph("graph", lang, ml, grammar, stage)

        with stages("Validation") as stage:
            before = work.decode("decode_ml", honest_graph, valid, ml, stage)
            first_pass = str(work.folder / "decode_ml.si") if ModelDirectory(ml).has_transforms else None
            after = work.decode("decode", honest_graph, valid, trained, stage, si_dir=first_pass)
            stage.outcome = f"{before.scored} by ML, and {after.scored} after discriminative training"

        helps = after.scored.errors.total < before.scored.errors.total
        best, errors = after if helps else before, before.scored.errors
        wer, words = best.scored.errors.percent, int(errors.words.sum())
        info = SystemInfo(best.lmwt, best.word_penalty, helps, wer, errors.percent, words)
        skipped |= unusable | read_mapping(ml / "log/warnings.txt")
        _publish(
            out,
            ModelDirectory(trained if helps else ml),
            {"conf": whole.directory / "conf", "lang": lang, "graph": graph},
        )
        out.copy(grammar, "lang/G.fst")
        out.write(UNKNOWN_WORDS, _lines(dict(corpus.unknown_words.most_common())))
        out.write(SKIPPED, _lines(skipped))
        out.write(REPORT, encode(render_report(info, stages, before, after, corpus, skipped)))
        out.write(SYSTEM_FILE, encode_system_file(info))
    out.console.say(f"{headline(info)}\nWrote {directory}. The report is {directory / REPORT}.")
    return info


def check_corpus(path: Path, lexicon: Path, options: BuildOptions, console: Console) -> None:
    """Says what `build` would skip or refuse, and writes nothing."""
    corpus = Corpus.open(path, lexicon, options.running.max_unknown, console)
    for word, count in corpus.unknown_words.most_common():
        console.say(f"Not in the lexicon: {word} ({count})")
    if options.lm:
        language_model.from_file(Path(options.lm), corpus)
    readable = check_recordings(corpus.recordings, _extraction(corpus, options), console)
    for key, reason in corpus.unusable(readable).items():
        console.say(f"{key}: {reason}")
    frames, _ = _usable(corpus, readable, options, Console())
    skipped, minutes = len(corpus.recordings.speakers) - len(frames), sum(frames.values()) / FRAMES_PER_MINUTE
    console.say(f"build would use {len(frames):,} utterances ({minutes:,.1f} minutes), and skip {skipped:,}.")


def _running(corpus: Corpus, options: BuildOptions) -> SplitOptions:
    jobs = options.nj or max(4, len(corpus.recordings.speakers) // 1000)
    return SplitOptions(nj=jobs, **options.running.by_keyword())


def _extraction(corpus: Corpus, options: BuildOptions) -> MakeFeaturesOptions:
    pitch = has_tones(corpus.lexicon.phones) if options.pitch is None else options.pitch
    extraction = ExtractionOptions(mfcc_config=options.mfcc_config, pitch=pitch)
    return MakeFeaturesOptions(extraction=extraction, running=_running(corpus, options))


def _usable(
    corpus: Corpus, frames: Mapping[str, int], options: BuildOptions, console: Console, listing: Path | None = None
) -> tuple[dict[str, int], dict[str, str]]:
    """Returns the frames of the utterances that suit their transcripts, and why the others do not."""
    path, unusable = corpus.recordings.path, corpus.unusable(frames)
    usable = {key: count for key, count in frames.items() if key not in unusable}
    inputs = f"the recordings and transcripts of {path}"
    check_skipped(unusable, len(usable), options.running.max_skipped, console, inputs, listing)
    if len(usable) < 2 or sum(usable.values()) < _LEAST_MINUTES * FRAMES_PER_MINUTE:
        raise DiscrimError(
            f"{path} has too little usable speech to train and validate on. It needs two or more utterances and half a "
            "minute, and a useful system takes much more"
        )
    return usable, unusable


def _train_ml(
    work: Work, stages: Stages, corpus: Corpus, frames: Mapping[str, int], lang: Path, options: BuildOptions
) -> Path:
    """Trains each model on the last alignments of the one before, and returns the last model's directory."""
    data, size = (
        work.folder / "data/train",
        Size.for_frames(sum(frames.values())).within(options.num_leaves, options.totgauss),
    )
    sizes = {"num_leaves": size.leaves, "totgauss": size.gaussians}
    with stages("Monophones") as stage:
        text = {key: corpus.known(key) for key in shortest(frames, _FLAT_START_MINUTES * FRAMES_PER_MINUTE)}
        short = work.subset("data/short", DataDirectory(data), text, stage)
        model = work.ml(
            "mono", short, lang, None, stage, boost_silence=_BOOST_SILENCE, totgauss=min(1000, size.gaussians)
        )
        model = work.alignments("mono_ali", data, lang, model, stage, boost_silence=_BOOST_SILENCE)
    with stages("Triphones") as stage:
        model = work.ml("deltas", data, lang, model, stage, boost_silence=_BOOST_SILENCE, **sizes)
    obstacle = Speakers.of(DataDirectory(data)).obstacle
    with stages("LDA+MLLT", loud=bool(obstacle)) as stage:
        model = work.ml("lda_mllt", data, lang, model, stage, type="lda-mllt", splice_opts=_SPLICING, **sizes)
    with stages("SAT", loud=True) as stage:
        if obstacle:
            stage.outcome = f"left out, since {obstacle}"
        else:
            model = work.ml("sat", data, lang, model, stage, type="sat", **sizes)
    return model


def _publish(out: Result, model_dir: ModelDirectory, folders: Mapping[str, Path]) -> None:
    model_dir.copy_to(out)
    out.copy(model_dir.directory / "phones.txt", "phones.txt")
    for name, folder in folders.items():
        for path in (*files_in(folder), *files_in(folder / "phones")):
            out.copy(path, f"{name}/{path.relative_to(folder)}")


def _amount(frames: Mapping[str, int], data: DataDirectory) -> str:
    speakers = len(data.by_speaker(frames))
    return f"{sum(frames.values()) / FRAMES_PER_MINUTE:,.1f} minutes of {speakers:,} speaker{'s' * (speakers > 1)}"


def _lines(table: Mapping[str, object]) -> bytes:
    return encode("".join(f"{key} {value}\n" for key, value in table.items()))
