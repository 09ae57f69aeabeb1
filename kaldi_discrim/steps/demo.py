"""The demo corpus that ships with the package: synthetic letters and digits, and a Kaldi system trained on them."""

from pathlib import Path

from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.output import claim_output
from kaldi_discrim.io.files import read_bytes
from kaldi_discrim.io.reader import encode
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.steps.score import ScoreOptions, score
from kaldi_discrim.steps.train import train

CORPUS = Path(__file__).parent.parent / "demo_corpus"

_LMWT = 14


def unpack(directory: Path, console: Console) -> Path:
    """Copies the corpus to corpus/, and makes the paths in its .scp files hold from any working directory."""
    with claim_output("demo", directory, console, inputs=[CORPUS]) as out:
        for source in sorted(filter(Path.is_file, CORPUS.rglob("*"))):
            contents = read_bytes(source)
            if source.suffix == ".scp":
                contents = contents.replace(b" data/", encode(f" {directory.resolve()}/corpus/data/"))
            out.write(f"corpus/{source.relative_to(CORPUS)}", contents, durable=False)
    return directory / "corpus"


def run_demo(directory: Path, console: Console) -> None:
    corpus = unpack(directory, console)
    inputs = Inputs(*(corpus / name for name in ("data/train", "data/lang", "exp/tri1_ali", "exp/tri1_denlats")))

    def show(label: str, model: Path) -> None:
        test = corpus / "data/test", inputs.lang, corpus / "exp/tri1_decode_test"
        console.say(
            f"{label}, at LM weight {_LMWT}:\n{score(*test, [model], ScoreOptions(lmwt=_LMWT), console)[0].scored}"
        )

    console.say("The demo speech is synthetic: letters and digits in 32 training voices and 16 test voices.")
    show("Maximum likelihood", inputs.ali)
    train(inputs, directory, None, {}, console, advise=False)
    show("After discriminative training", directory)
