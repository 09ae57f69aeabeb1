"""The stages of `build`. Each fills a folder of the system's work/, and a rerun keeps those that are up to date."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.checksums import resume_key
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, LATTICES, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import MODEL, ModelDirectory
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.formats.arpa import encode_arpa
from kaldi_discrim.io.files import naming, read_bytes, write_bytes
from kaldi_discrim.lexicon.lang_files import LangOptions
from kaldi_discrim.lexicon.lexicon import Lexicon
from kaldi_discrim.lm.ngrams import Ngrams
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.recipe.corpus import Sentences
from kaldi_discrim.recipe.stages import Stage
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.search.graph_model import GraphModel
from kaldi_discrim.steps.align import AlignOptions, align
from kaldi_discrim.steps.compute_cmvn import cmvn_stats, table_bytes, write_stats
from kaldi_discrim.steps.decode import DecodeOptions, decode
from kaldi_discrim.steps.make_graph import MakeGraphOptions, make_graph
from kaldi_discrim.steps.prepare_lang import write_lang
from kaldi_discrim.steps.train import train
from kaldi_discrim.steps.train_from_model import train_from_model
from kaldi_discrim.steps.train_ml import train_ml


@dataclass(frozen=True)
class Work:
    """Each method writes the folder `name`, and returns its path."""

    folder: Path
    running: SplitOptions

    def within(self, name: str) -> "Work":
        return replace(self, folder=self.folder / name)

    def subset(self, name: str, wholes: Mapping[str, DataDirectory], text: Sentences, stage: Stage) -> Path:
        """Writes a data directory of some utterances, from each of `wholes`, whose key goes in front of the ids.

        Its CMVN statistics are from those utterances alone.
        """
        tables: dict[str, dict[str, str]] = {"feats.scp": {}, "utt2spk": {}, "text": {}}
        utterances: dict[str, list[str]] = {}
        for prefix, whole in wholes.items():
            for key in sorted(text.keys() & whole.features.keys()):
                tables["feats.scp"][prefix + key] = whole.features[key]
                tables["utt2spk"][prefix + key] = speaker = prefix + whole.speakers[key]
                tables["text"][prefix + key] = " ".join(text[key])
                utterances.setdefault(speaker, []).append(prefix + key)
        tables["spk2utt"] = {speaker: " ".join(keys) for speaker, keys in utterances.items()}
        with claim_result("build", self.folder / name, stage) as out:
            stats = cmvn_stats(utterances, partial(whole.matrix, "feats.scp", tables["feats.scp"]))
            with out.writing("cmvn.ark") as file:
                tables["cmvn.scp"] = write_stats(file, out.directory.absolute() / "cmvn.ark", stats)
            for table, rows in tables.items():
                out.write(table, table_bytes(rows))
            out.copy(whole.directory / "frame_shift", "frame_shift")
        return out.directory

    def lang(self, name: str, lexicon: Lexicon, stage: Stage) -> Path:
        with claim_result("build", self.folder / name, stage) as out:
            write_lang(lexicon, out, LangOptions(position_dependent_phones=not lexicon.phones.word_boundary))
        return out.directory

    def grammar(self, name: str, model: Ngrams | Path, lang: Path, stage: Stage) -> GraphModel:
        """Compiles a language model, pruned if it is too large for a graph."""
        if isinstance(model, Ngrams):
            with claim_result("make-lm", self.folder / name, stage) as out:
                out.write("lm.arpa", encode_arpa(model))
            model = out.directory / "lm.arpa"
        return GraphModel.load(model, Lang(lang), stage)

    def ml(self, name: str, data: Path, lang: Path, earlier: Path | None, stage: Stage, **options: Any) -> Path:
        directory = self.folder / name
        train_ml(data, lang, earlier, directory, options | self.running.by_keyword(), stage)
        gmms = ModelDirectory(directory).model.gmms
        stage.outcome = f"{gmms.num_pdfs:,} pdfs, {gmms.num_gaussians:,} Gaussians"
        return directory

    @property
    def on_threads(self) -> "Work":
        """For a stage that is small whatever the corpus, and would spend its time waiting for a queue."""
        return replace(self, running=replace(self.running, cmd=None))

    def alignments(self, name: str, data: Path, lang: Path, model_dir: Path, stage: Stage, **options: Any) -> Path:
        align(data, lang, model_dir, self.folder / name, AlignOptions.of(options | self.running.by_keyword()), stage)
        return self.folder / name

    def discriminative(self, name: str, data: Path, lang: Path, ml: Path, stage: Stage) -> Path:
        """Trains on all of `data`, since it is a real decode that will judge the result."""
        start = ModelDirectory(ml)
        directory = self._for_run(name, DataDirectory(data), Lang(lang), start)
        options = {"held_out": 0.0, "transform_dir": str(ml) if start.has_transforms else None}
        train_from_model(data, lang, ml, directory, None, options | self.running.by_keyword(), stage, advise=False)
        _keep_ml_model(directory / "ali", directory, stage)
        return directory

    def fmpe(self, name: str, data: Path, lang: Path, earlier: Path, stage: Stage, **options: Any) -> Path:
        """Starts again from the ML model, with the alignments and lattices of an `earlier` discriminative stage."""
        inputs = Inputs(data, lang, earlier / "ali", earlier / "denlats")
        archives = JobFiles(inputs.ali, ALIGNMENTS), JobFiles(earlier / "denlats", LATTICES)
        directory = self._for_run(name, DataDirectory(data), Lang(lang), ModelDirectory(inputs.ali), archives, options)
        running = {key: value for key, value in self.running.by_keyword().items() if key != "nj"}
        train(inputs, directory, None, {"fmpe": True, "held_out": 0.0, **options, **running}, stage, advise=False)
        _keep_ml_model(inputs.ali, directory, stage)
        return directory

    def _for_run(self, name: str, *inputs: object) -> Path:
        """Returns a folder for `train`. It is emptied if the inputs have changed, since `train` would refuse them."""
        directory, stamp, key = self.folder / name, self.folder / f"{name}.inputs", resume_key(*inputs).encode()
        if directory.exists() and not (stamp.exists() and read_bytes(stamp) == key):
            with naming(directory):
                shutil.rmtree(directory)
        write_bytes(stamp, key)
        return directory

    def graph(self, name: str, lang: Path, model_dir: Path, grammar: GraphModel, stage: Stage) -> Path:
        size = make_graph(lang, model_dir, self.folder / name, MakeGraphOptions(cmd=self.running.cmd), stage, grammar)
        stage.outcome = f"{size.states:,} states, {size.arcs:,} arcs"
        if grammar.whole:
            stage.outcome += f"; pruned from {grammar.whole.size:,} n-grams, which decoding rescores with"
        return self.folder / name

    def decode(
        self, name: str, graph: Path, data: Path, model_dir: Path, stage: Stage, **options: Any
    ) -> ErrorsAtWeights:
        running = replace(self.running, max_unknown=1.0).by_keyword()
        given = DecodeOptions.of({"model": str(model_dir / MODEL), **running, **options})
        best = decode(graph, data, self.folder / name, given, stage).best
        assert best is not None
        return best


def _keep_ml_model(ml: Path, directory: Path, stage: Stage) -> None:
    """fMLLR and MLLR are estimated for the ML model, but `train` keeps that only if it is speaker-adapted."""
    if not (start := ModelDirectory(ml)).has_transforms:
        with claim_output("build", directory, stage) as out:
            start.copy_adaptation_models_to(out)
