"""The demo corpus that ships with the package: recordings of synthetic letters and digits, and a Kaldi system."""

from pathlib import Path

from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.dirs.model import MODEL, STRUCTURED_MODEL
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.io.files import read_bytes
from kaldi_discrim.io.reader import encode
from kaldi_discrim.recipe.build import WORK, build
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.scoring.references import ScoredHypotheses
from kaldi_discrim.steps.decode import DecodeOptions, decode
from kaldi_discrim.steps.extraction import ExtractionOptions
from kaldi_discrim.steps.make_features import MakeFeaturesOptions, make_features
from kaldi_discrim.steps.make_graph import MakeGraphOptions, make_graph
from kaldi_discrim.steps.train_from_model import train_from_model
from kaldi_discrim.training.output import refuse

CORPUS = Path(__file__).parent.parent / "demo_corpus"

_LMWT = 14


def unpack(directory: Path, console: Console, *, recordings: bool = False) -> Path:
    """Copies the corpus to corpus/, and makes the paths in its .scp files absolute."""
    with claim_output("demo", directory, console, inputs=[CORPUS]) as out:
        for source in sorted(filter(Path.is_file, CORPUS.rglob("*"))):
            if not recordings and source.is_relative_to(CORPUS / "recordings"):
                continue
            contents = read_bytes(source)
            if source.suffix == ".scp":
                contents = contents.replace(b" data/", encode(f" {directory.resolve()}/corpus/data/"))
            out.write(f"corpus/{source.relative_to(CORPUS)}", contents, durable=False)
    return directory / "corpus"


def run_demo(directory: Path, console: Console, *, with_kaldi_system: bool) -> None:
    """Builds a system from the recordings, and decodes the test voices before and after discriminative training."""
    refuse(directory, STRUCTURED_MODEL, LATTICES.format(1))
    if not (directory / "corpus").exists():
        refuse(directory, RUN_FILE)
    corpus, system, test = unpack(directory, console, recordings=True), directory / "system", directory / "test"
    console.say("The demo speech is synthetic: letters and digits in 32 training voices and 16 test voices.")
    info = build(corpus / "recordings/train", corpus / "lexicon.txt", system, BuildOptions(), console)

    extraction = ExtractionOptions(mfcc_config=str(system / "conf/mfcc.conf"))
    make_features(corpus / "recordings/test", test, MakeFeaturesOptions(extraction=extraction), Console())
    console.say("\nThe test voices, decoded with the weights that validation chose:")
    weights = {"lmwt": info.lmwt, "word_ins_penalty": info.word_ins_penalty}
    for label, name in (("before", "sat"), ("after", "discriminative")):
        scored = _decode(system / "graph", test, system / WORK / name, test / f"decode_{name}", **weights)
        console.say(f"{scored} {label} discriminative training")
    if with_kaldi_system:
        _train_kaldi_system(corpus, directory, console)


def _train_kaldi_system(corpus: Path, directory: Path, console: Console) -> None:
    """Shows the other way in: from a model that Kaldi trained."""
    lang, start, graph = corpus / "data/lang", corpus / "exp/tri1_ali", directory / "graph"

    def show(label: str, model_dir: Path, decode_dir: Path) -> None:
        scored = _decode(graph, corpus / "data/test", model_dir, decode_dir, lmwt=_LMWT)
        console.say(f"{label}, decoded at LM weight {_LMWT}:\n{scored}")

    console.say(f"\nNow from {start}, a system that Kaldi trained on other such speech.")
    make_graph(lang, start, graph, MakeGraphOptions(), console)
    show("Maximum likelihood", start, directory / "decode_ml")
    train_from_model(corpus / "data/train", lang, start, directory, None, {}, console, advise=False)
    show("After discriminative training", directory, directory / "decode")


def _decode(graph: Path, data: Path, model_dir: Path, decode_dir: Path, **weights: float) -> ScoredHypotheses:
    options = DecodeOptions.of({"model": str(model_dir / MODEL), **weights})
    best = decode(graph, data, decode_dir, options, Console()).best
    assert best is not None
    return best.scored
