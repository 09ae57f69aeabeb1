"""The two forms of `adapt`: from a data directory to a model directory, and from recordings to a system."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from kaldi_discrim.adaptation.models import Adaptation, adapt_models, check_model
from kaldi_discrim.adaptation.passes import Recogniser
from kaldi_discrim.adaptation.recordings import write_data
from kaldi_discrim.audio.recordings import Recordings
from kaldi_discrim.checks.inputs import check_transcripts
from kaldi_discrim.checks.unknown_words import Vocabulary, check_words
from kaldi_discrim.dirs.checksums import files_in, of_existing, resume_key
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.graph import GRAPH_FILE, GraphDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.language_model import unigram_of_transcripts
from kaldi_discrim.dirs.model import MODEL, NETWORK, STRUCTURED_MODEL, ModelDirectory
from kaldi_discrim.dirs.result import VERSION, Result, claim_result
from kaldi_discrim.dirs.second import SECOND, SecondSystem, second_model
from kaldi_discrim.dirs.system import SYSTEM_FILE, read_system_file
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import read_bytes, write_bytes
from kaldi_discrim.io.reader import decode, encode
from kaldi_discrim.lexicon.matching import Matcher
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.recipe.publish import copy_folder, copy_second_model, portable
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.search.graph_model import GRAMMAR_FILE, GraphModel, WholeModel
from kaldi_discrim.steps.make_graph import MakeGraphOptions, make_graph
from kaldi_discrim.system.directory import PartOptions, SystemDirectory
from kaldi_discrim.training.output import refuse

_USUAL_WEIGHTS = 14.0, 0.0  # of the language model, and of a word
_GRAPHS = "graph", f"graph/{SECOND}"


@dataclass(frozen=True, kw_only=True)
class AdaptOptions(Options):
    graph: str | None = option(
        None, "the graph to recognise the speech with; by default graph/ beside the model, or one made from G.fst"
    )
    running: SplitOptions = nested(SplitOptions(), "running")


def adapt(
    data: Path, lang: Path, src_dir: Path, directory: Path, options: AdaptOptions, console: Console
) -> Adaptation:
    start = _Start.at(src_dir, lang, options)
    source = ModelAndData.open(start.model_dir, data, None, VtsOptions())
    check_transcripts(source.data, start.lang, console, options.running.max_unknown)
    with claim_result("adapt", directory, console, inputs=[data, *start.paths], replaces=[MODEL]) as out:
        return _once(out, [source.data, start], lambda folder: start.adapt(source, folder, out))


def adapt_system(
    corpus: Path, system_dir: Path, directory: Path, options: AdaptOptions, console: Console
) -> Adaptation:
    if missing := [name for name in ("lang", "conf") if system_dir.is_dir() and not (system_dir / name).is_dir()]:
        raise DiscrimError(
            f"{system_dir} has no {missing[0]}/, so it is no <system-dir>. Give a directory from build or, for a Kaldi "
            "model, <data> <lang> <src-dir> <exp-dir>"
        )
    start, recordings = _Start.at(system_dir, system_dir / "lang", options), Recordings.at(corpus)
    system, matcher = SystemDirectory.at(system_dir, PartOptions()), Matcher(start.lang.vocabulary)
    if text := {key: " ".join(matcher.match(words)) for key, words in recordings.transcripts.items()}:
        check_words(text, corpus, Vocabulary.of(start.lang), console, options.running.max_unknown)
    folders = {name: system_dir / name for name in ("conf", "lang", *_GRAPHS) if (system_dir / name).is_dir()}

    def run(folder: Path) -> Adaptation:
        write_data(recordings, system, folder / "data", options.running, out.console)
        result = start.adapt(ModelAndData(start.model_dir, DataDirectory(folder / "data")), folder, out)
        for name, path in folders.items():
            copy_folder(out, path, name)
        return result

    inputs = [corpus, *start.paths]
    with claim_result("adapt", directory, console, inputs=inputs, replaces=[MODEL]) as out:
        copied = [of_existing(files_in(path)) for path in folders.values()]
        result = _once(out, [recordings, recordings.speakers, recordings.transcripts, start, copied], run)
        if (log := directory / "log/adapt.log").exists():
            write_bytes(log, encode(portable(decode(read_bytes(log)), directory, *inputs)))
    return result


def _once(out: Result, inputs: Iterable[object], run: Callable[[Path], Adaptation]) -> Adaptation:
    """Calls `run` with a folder for its work, which a rerun after a kill finds again, unless the result is there."""
    if (out.directory / MODEL).exists() and not out.replaces(MODEL):
        raise DiscrimError(f"{out.directory} has a {MODEL} that adapt did not write. Give another directory")
    refuse(out.directory, NETWORK, STRUCTURED_MODEL)  # which were trained for the earlier result
    key = resume_key(VERSION, *inputs)
    return Adaptation(**out.once(key, lambda: asdict(run(out.scratch(key)))))


@dataclass(frozen=True)
class _Start:
    """The system that is to be adapted."""

    model_dir: ModelDirectory
    lang: Lang
    graph: GraphDirectory | None
    running: SplitOptions

    @classmethod
    def at(cls, directory: Path, lang_dir: Path, options: AdaptOptions) -> "_Start":
        model_dir, lang, graph = ModelDirectory(directory), Lang(lang_dir), None
        check_model(model_dir)
        model_dir.check(lang)
        if options.graph or (directory / "graph" / GRAPH_FILE).exists():
            graph = GraphDirectory.at(Path(options.graph or directory / "graph"))
            graph.check(model_dir.transitions, model_dir.model_path)
        return cls(model_dir, lang, graph, options.running)

    @property
    def paths(self) -> list[Path]:
        return [self.model_dir.directory, self.lang.directory, *([self.graph.directory] if self.graph else [])]

    def checksums(self) -> str:
        model_dir, graph = self.model_dir, self.graph
        files = of_existing([model_dir.directory / SYSTEM_FILE, self.lang.directory / GRAMMAR_FILE])
        of_graph = graph and of_existing(files_in(graph.directory))
        models = model_dir, model_dir.alignment_model, model_dir.adaptation_model, model_dir.is_adapted
        second = second_model(model_dir)
        of_second = second and of_existing(files_in(second.directory))
        return resume_key(models, self.lang, files, of_graph, of_second, self.running.nj)

    def adapt(self, source: ModelAndData, folder: Path, out: Result) -> Adaptation:
        info = read_system_file(self.model_dir.directory)
        graph = self.graph or self._new_graph(source.data, folder / "graph", out)
        weights = (info.lmwt, info.word_ins_penalty) if info else _USUAL_WEIGHTS
        recogniser = Recogniser(self.model_dir, self.lang, graph, WholeModel.beside(graph), *weights)
        result = adapt_models(source, recogniser, folder, out, self.running)
        out.copy(self.lang.directory / "phones.txt", "phones.txt")
        out.mirror(self.model_dir.directory, [SYSTEM_FILE])
        if second := SecondSystem.beside(self.model_dir, graph, out.console):
            self._adapt_second(second, source, folder / SECOND, out)
        return result

    def _adapt_second(self, second: SecondSystem, source: ModelAndData, folder: Path, out: Result) -> None:
        out.console.say(f"Now with {second.model_dir.model_path}:")
        start = replace(self, model_dir=second.model_dir, graph=second.graph)
        with claim_result("adapt", folder / "model", out.console) as adapted:
            start.adapt(source.with_model(second.model_dir), folder, adapted)
        copy_second_model(out, adapted.directory, read_system_file(adapted.directory))

    def _new_graph(self, data: DataDirectory, directory: Path, out: Result) -> GraphDirectory:
        """Makes one from G.fst, which becomes part of the result; or else from the transcripts, only for the check."""
        grammar, unigram, text = self.lang.directory / GRAMMAR_FILE, None, data.directory / "text"
        if not grammar.exists():
            if not (text.exists() and all(map(data.text.get, data.features))):
                raise DiscrimError(
                    f"speech with no transcript has to be recognised, but there is neither {grammar} nor "
                    f"{self.model_dir.directory / 'graph'}. Give --graph"
                )
            unigram = GraphModel(text, unigram_of_transcripts(data, self.lang).fst)
        out.console.say(f"Making a graph from {'a unigram of the transcripts' if unigram else grammar}.")
        options, stage = MakeGraphOptions(cmd=self.running.cmd), Stage("Graph", out.console, loud=True)
        make_graph(self.lang.directory, self.model_dir.directory, directory, options, stage, unigram)
        if not unigram:
            for name in _GRAPHS:
                copy_folder(out, directory.parent / name, name)
        return GraphDirectory.at(directory)
