"""The demo corpus that ships with the package: synthetic letters and digits, and a Kaldi system trained on them."""

from pathlib import Path

from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.dirs.model import MODEL, STRUCTURED_MODEL
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.io.files import read_bytes
from kaldi_discrim.io.reader import encode
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.decode import DecodeOptions, decode
from kaldi_discrim.steps.make_graph import MakeGraphOptions, make_graph
from kaldi_discrim.steps.train_from_model import train_from_model
from kaldi_discrim.training.output import refuse

CORPUS = Path(__file__).parent.parent / "demo_corpus"

_LMWT = 14


def unpack(directory: Path, console: Console) -> Path:
    """Copies the corpus to corpus/, and makes the paths in its .scp files absolute."""
    with claim_output("demo", directory, console, inputs=[CORPUS]) as out:
        for source in sorted(filter(Path.is_file, CORPUS.rglob("*"))):
            contents = read_bytes(source)
            if source.suffix == ".scp":
                contents = contents.replace(b" data/", encode(f" {directory.resolve()}/corpus/data/"))
            out.write(f"corpus/{source.relative_to(CORPUS)}", contents, durable=False)
    return directory / "corpus"


def run_demo(directory: Path, console: Console) -> None:
    """Trains on the demo corpus, and decodes its test set before and after training."""
    refuse(directory, STRUCTURED_MODEL, LATTICES.format(1))
    if not (directory / "corpus").exists():
        refuse(directory, RUN_FILE)
    corpus = unpack(directory, console)
    lang, start, graph = corpus / "data/lang", corpus / "exp/tri1_ali", directory / "graph"

    def show(label: str, model_dir: Path, decode_dir: Path) -> None:
        options = DecodeOptions.of({"model": str(model_dir / MODEL), "lmwt": _LMWT})
        best = decode(graph, corpus / "data/test", decode_dir, options, Console()).best
        assert best is not None
        console.say(f"{label}, decoded at LM weight {_LMWT}:\n{best.scored}")

    console.say("The demo speech is synthetic: letters and digits in 32 training voices and 16 test voices.")
    make_graph(lang, start, graph, MakeGraphOptions(), console)
    show("Maximum likelihood", start, directory / "decode_ml")
    train_from_model(corpus / "data/train", lang, start, directory, None, {}, console, advise=False)
    show("After discriminative training", directory, directory / "decode")
