"""Builds a system from recordings and a lexicon. `Recipe.run` is the whole of it, as a run.sh is of Kaldi's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.dirs.second import SECOND
from kaldi_discrim.dirs.system import SYSTEM_FILE, SystemInfo, encode_system_file
from kaldi_discrim.formats.fst_file import encode_fst
from kaldi_discrim.graph.memory import usable_memory
from kaldi_discrim.io.reader import encode
from kaldi_discrim.io.text import read_mapping
from kaldi_discrim.lexicon.probabilities import with_probabilities
from kaldi_discrim.lm.ngrams import Ngrams
from kaldi_discrim.lm.text import Text
from kaldi_discrim.ml.sizes import Size
from kaldi_discrim.recipe import language_model, publish
from kaldi_discrim.recipe.corpus import FRAMES_PER_MINUTE, Corpus, shortest
from kaldi_discrim.recipe.data import Data, prepare_data, with_other_speeds
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.recipe.pronunciations import spoken_words
from kaldi_discrim.recipe.publish import REPORT, SKIPPED, UNKNOWN_WORDS
from kaldi_discrim.recipe.report import headline, render_report
from kaldi_discrim.recipe.stages import Stage, Stages
from kaldi_discrim.recipe.validation import (
    DISCRIMINATIVE,
    FMPE,
    ML,
    Graphs,
    Trial,
    Validation,
    validate,
    validate_together,
)
from kaldi_discrim.recipe.work import Work
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.search.graph_model import GraphModel

WORK = "work"

_FLAT_START_MINUTES = 40
_POOR_WER = 75.0
_BOOST_SILENCE = 1.25  # in the early stages, so that phones do not learn to cover pauses
_FMLLR_ITERATIONS = "2 4 6 9 12 16 20 24 28 31"  # Kaldi stops at 12, while the model is still small
_FMPE_MINUTES = 120
_MINUTES_PER_UBM_GAUSSIAN, _LARGEST_UBM = 2, 1000  # with four times as many Gaussians, fMPE does harm
_FMPE_SCHEDULE = {"learning_rate": 0.025, "num_iters": 2}  # longer steps for the transform, and fewer for the model
_MEMORY_FOR_TWO_GRAPHS = 4e9  # bytes. The language model is pruned so that each takes about 1e9
_SPLICING = "--left-context=3 --right-context=3"


def build(path: Path, lexicon: Path, directory: Path, options: BuildOptions, console: Console) -> SystemInfo:
    """Reads the text inputs, so that a fault in them shows before anything is written, and then runs the recipe."""
    corpus = Corpus.open(path, lexicon, options.running.max_unknown, console)
    lm = language_model.read(Path(options.lm), corpus) if options.lm else None
    inputs = [path, lexicon, *map(Path, filter(None, (options.lm, options.mfcc_config)))]
    with publish.claim_system(directory, inputs, console) as out:
        work = Work(real_path(directory) / WORK, options.jobs(corpus))  # a rerun may spell the path otherwise
        info = Recipe(corpus, lm, options, work, Stages(out.console), out).run()
    out.console.say(headline(info))
    if info.validation_wer > _POOR_WER:
        console.warn(
            "this system gets most words wrong, so check its alignments before you trust them. It may need more "
            "speech, an hour or so, or a larger text for --lm"
        )
    console.say(f"Wrote the system. The report is {directory / REPORT}.")
    return info


class Langs(NamedTuple):
    whole: Path
    training: Path  # with only the words that are spoken, and so quicker to load
    grammar: GraphModel | None  # if a finished language model was given


@dataclass(frozen=True)
class Recipe:
    corpus: Corpus
    lm: Text | Ngrams | Path | None
    options: BuildOptions
    work: Work
    stages: Stages
    out: Result

    def run(self) -> SystemInfo:
        langs = self.prepare_langs()
        with self.stages("Features", loud=True) as stage:
            data = prepare_data(self.corpus, self.options, self.work, self.out.directory / SKIPPED, stage)
        mono = self.train_mono(data, langs.training)
        deltas = self.train_deltas(data, langs.training, mono)
        lda_mllt = self.train_lda_mllt(data, langs.training, deltas)
        ml = self.train_sat(data, langs.training, lda_mllt)
        models = self.train_discriminatively(data.train, data.minutes, langs.training, ml)
        langs = self.estimate_pronunciations(data, langs, ml)
        validation = self.validate(data, langs, models)
        if self.options.effort == "high":
            again = replace(self, work=self.work.within("perturbed"), stages=self.stages.again(" of the second model"))
            second = again.train_second_model(data, langs, ml)
            with self.stages("Validation of both models") as stage:
                validation = validate_together(validation, second, data.valid, self.work, stage)
        self.write_system(validation.best, data, langs)
        self.write_reports(validation, data.skipped | read_mapping(ml / "log/warnings.txt"))
        return validation.info

    def prepare_langs(self) -> Langs:
        """Also compiles a given language model, so that a bad one is refused before any training."""
        corpus, work = self.corpus, self.work
        with self.stages("Lexicon", loud=True) as stage:
            spoken = {word for words in corpus.sentences.values() for word in words}
            lang = work.lang("lang", corpus.lexicon, stage)
            training = work.lang("lang_train", corpus.lexicon.keeping(spoken), stage)
            grammar = work.grammar("lm", self.lm, lang, stage) if isinstance(self.lm, Ngrams | Path) else None
            stage.outcome = f"{len(corpus.lexicon.words):,} words"
            if corpus.unknown_words:
                stage.outcome += f"; {len(corpus.unknown_words):,} that it lacks will be listed in {UNKNOWN_WORDS}"
        return Langs(lang, training, grammar)

    def train_mono(self, data: Data, lang: Path) -> Path:
        """Trains on short utterances, which suit a flat start, and returns alignments of them all."""
        work, gaussians = self.work, min(1000, self._sizes(data)["totgauss"])
        with self.stages("Monophones") as stage:
            keys = shortest(data.frames, _FLAT_START_MINUTES * FRAMES_PER_MINUTE)
            text = {key: self.corpus.known(key) for key in keys}
            short = work.subset("data/short", {"": DataDirectory(data.train)}, text, stage)
            mono = work.on_threads.ml(
                "mono", short, lang, None, stage, boost_silence=_BOOST_SILENCE, totgauss=gaussians
            )
            return work.alignments("mono_ali", data.train, lang, mono, stage, boost_silence=_BOOST_SILENCE)

    def train_deltas(self, data: Data, lang: Path, mono: Path) -> Path:
        sizes = self._sizes(data)
        with self.stages("Triphones") as stage:
            return self.work.ml("deltas", data.train, lang, mono, stage, boost_silence=_BOOST_SILENCE, **sizes)

    def train_lda_mllt(self, data: Data, lang: Path, deltas: Path) -> Path:
        """Its warnings are shown if it is the last ML model."""
        options = {"type": "lda-mllt", "splice_opts": _SPLICING, **self._sizes(data)}
        with self.stages("LDA+MLLT", loud=bool(data.obstacle_to_sat)) as stage:
            return self.work.ml("lda_mllt", data.train, lang, deltas, stage, **options)

    def train_sat(self, data: Data, lang: Path, lda_mllt: Path) -> Path:
        """Returns the model that it was given, if the speakers do not suit adaptive training."""
        with self.stages("SAT", loud=True) as stage:
            if obstacle := data.obstacle_to_sat:
                stage.outcome = f"left out, since {obstacle}"
                return lda_mllt
            options = {"type": "sat", "fmllr_iters": _FMLLR_ITERATIONS, **self._sizes(data)}
            return self.work.ml("sat", data.train, lang, lda_mllt, stage, **options)

    def train_discriminatively(self, data: Path, minutes: float, lang: Path, ml: Path) -> dict[str, Path]:
        """Returns the ML model and those trained from it, by kind. `minutes` does not count copies of the speech."""
        models = {ML: ml}
        with self.stages("Discriminative training") as stage:
            models[DISCRIMINATIVE] = self.work.discriminative("discriminative", data, lang, ml, stage)
        with self.stages("fMPE") as stage:
            if minutes < _FMPE_MINUTES:
                stage.outcome = f"left out, since it needs {_FMPE_MINUTES} minutes of speech"
            else:
                options = {"ubm_size": min(round(minutes / _MINUTES_PER_UBM_GAUSSIAN), _LARGEST_UBM), **_FMPE_SCHEDULE}
                models[FMPE] = self.work.fmpe("fmpe", data, lang, models[DISCRIMINATIVE], stage, **options)
        return models

    def train_second_model(self, data: Data, langs: Langs, ml: Path) -> Validation:
        """Repeats the stages from the last ML model on, with the speech at three speeds and so a larger tree.

        That is no better than the first model, but it makes other errors, so the two together are.
        """
        with self.stages("Features") as stage:
            more = with_other_speeds(data, self.corpus, self.options, self.work, stage)
            alignments = self.work.alignments("ali", more.train, langs.training, ml, stage)
        train = self.train_lda_mllt if data.obstacle_to_sat else self.train_sat
        larger = train(more, langs.training, alignments)
        models = self.train_discriminatively(more.train, data.minutes, langs.training, larger)
        return self.validate(data, langs, models)

    def estimate_pronunciations(self, data: Data, langs: Langs, ml: Path) -> Langs:
        """Gives the lexicon the probabilities of pronunciations and pauses in the alignments, unless it has its own."""
        lexicon = self.corpus.lexicon
        with self.stages("Pronunciations") as stage:
            if lexicon.has_probabilities or lexicon.phones.word_boundary:
                stage.outcome = "the lexicon's own probabilities"
                return langs
            stage.outcome = "probabilities from the alignments"
            estimated = with_probabilities(lexicon, spoken_words(data.train, langs.training, ml))
            return langs._replace(whole=self.work.lang("lang_probs", estimated, stage))

    def make_graphs(self, data: Data, langs: Langs, ml: Path) -> Graphs:
        """If the language model's text has the validation sentences, validation gets a graph made without them."""
        corpus, work, lang = self.corpus, self.work, langs.whole
        with self.stages("Graph") as stage:
            grammars = {}
            if not (grammar := langs.grammar):
                keys = (*data.frames, *data.held_out)
                text = self.lm if isinstance(self.lm, Text) else language_model.transcripts(corpus, keys)
                if rest := language_model.without(text, [corpus.sentences[key] for key in data.held_out]):
                    grammars["graph_valid"] = self._grammar("lm_valid", rest, lang, stage)
                grammar = self._grammar("lm", text, lang, stage)
            grammars["graph"] = grammar

            def make(name: str) -> Path:
                shown = stage if name == "graph" else Stage(stage.title, Console(), loud=False)
                return work.graph(name, lang, ml, grammars[name], shown)

            running = self.options.running
            together = usable_memory() > _MEMORY_FOR_TWO_GRAPHS and not running.cmd
            with Pool(running.num_threads if together else 1) as pool:
                graphs = list(pool.map(make, grammars))
        return Graphs(graphs[-1], grammar, graphs[0], is_given=bool(langs.grammar))

    def validate(self, data: Data, langs: Langs, models: Mapping[str, Path]) -> Validation:
        graphs = self.make_graphs(data, langs, models[ML])
        with self.stages("Validation") as stage:
            return validate(models, graphs, data.valid, self.work, stage)

    def write_system(self, chosen: Trial, data: Data, langs: Langs) -> None:
        publish.copy_model(self.out, chosen.model_dir)
        publish.copy_folder(self.out, data.whole / "conf", "conf")
        publish.copy_folder(self.out, langs.whole, "lang")
        publish.copy_folder(self.out, chosen.graphs.final, "graph")
        self.out.write("lang/G.fst", encode_fst(chosen.graphs.grammar.fst))
        if second := chosen.second:
            publish.copy_second_model(self.out, second.best.model_dir, second.info)
            publish.copy_folder(self.out, second.best.graphs.final, f"graph/{SECOND}")

    def write_reports(self, validation: Validation, skipped: Mapping[str, str]) -> None:
        out, corpus = self.out, self.corpus
        reasons = {key: publish.portable(why, corpus.recordings.path, out.directory) for key, why in skipped.items()}
        publish.write_table(out, SKIPPED, reasons)
        publish.write_table(out, UNKNOWN_WORDS, dict(corpus.unknown_words.most_common()))
        out.write(REPORT, encode(render_report(validation, self.stages, corpus, reasons)))
        out.write(SYSTEM_FILE, encode_system_file(validation.info))

    def _sizes(self, data: Data) -> dict[str, int]:
        size = Size.for_frames(sum(data.frames.values())).within(self.options.num_leaves, self.options.totgauss)
        return {"num_leaves": size.leaves, "totgauss": size.gaussians}

    def _grammar(self, name: str, text: Text, lang: Path, stage: Stage) -> GraphModel:
        return self.work.grammar(name, language_model.estimate(text, self.corpus), lang, stage)
