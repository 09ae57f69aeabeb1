"""What every command that makes a model writes beside it: the files that steps/decode.sh expects."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.adaptation import (
    ADAPTATION_FILES,
    ADAPTATION_MODEL,
    ALIGNMENT_MODEL,
    ALIGNMENT_MODELS,
    UNPAIRED_ALIGNMENT_MODEL,
    adaptation_model,
)
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES
from kaldi_discrim.dirs.output import Output, claim_output, same_contents
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, as_flags
from kaldi_discrim.runtime.console import Console

_OPTIONS_THAT_NAME_INPUTS = ("lm", "lattice_lm", "prior_model", "dev_data", "dev_lats")


def refuse(directory: Path, *signs: str) -> None:
    """Keeps a command out of a directory that another has written."""
    for sign in signs:
        if (directory / sign).exists():
            raise DiscrimError(f"{directory} is the directory to write, but it has a {sign}. Use a new one")


@contextmanager
def claim_model_directory(
    command: str, directory: Path, corpus: Corpus, options: Options, console: Console, replaces: Iterable[str]
) -> Iterator[Output]:
    """`replaces` are the names that the command writes or removes, besides final.mdl and those of `copy_settings`."""
    inputs, values = corpus.inputs, asdict(options)
    used = [inputs.data, inputs.lang, inputs.ali, *corpus.lattice_dirs, *corpus.numerator_dirs]
    used += [Path(values[name]) for name in _OPTIONS_THAT_NAME_INPUTS if values.get(name)]
    changed = [
        name
        for name, source in _settings(corpus).items()
        if (source.exists() or (directory / name).exists()) and not same_contents(source, directory / name)
    ]
    with claim_output(command, directory, console, inputs=used, replaces=("final.mdl", *changed, *replaces)) as out:
        out.console.log(as_flags(values))
        yield out


def claim_afresh(
    command: str, directory: Path, corpus: Corpus, options: Options, console: Console, replaces: Iterable[str]
) -> AbstractContextManager[Output]:
    """For a command that starts afresh each time. It replaces its own earlier result, and no other."""
    refuse(directory, RUN_FILE, "lat.1.gz")
    if not (directory / "log" / f"{command}.log").exists():
        refuse(directory, "final.mdl", "structured.mdl")
    return claim_model_directory(command, directory, corpus, options, console, (ALIGNMENT_MODEL, *replaces))


def copy_settings(out: Output, corpus: Corpus) -> None:
    """The tree, the phones and the feature settings. One that the corpus lacks must not be left from another system."""
    for name, source in _settings(corpus).items():
        if source.exists():
            out.copy(source, name)
        elif (out.directory / name).exists():
            out.remove(name)
    out.write("num_jobs", f"{len(corpus.alignment_files)}\n".encode())


def copy_transforms(out: Output, corpus: Corpus) -> None:
    """They also show that the model is speaker-adapted."""
    copy_job_files(out, corpus.features.transform_files, "trans.[0-9]*")


def copy_adaptation_models(out: Output, corpus: Corpus | None, *, resized: bool = False) -> None:
    """Those with which `decode` adapts to new speakers. `corpus` is None if the features have changed."""
    models = {}
    if corpus and corpus.adapted:
        if found := next((name for name in ALIGNMENT_MODELS if (corpus.inputs.ali / name).exists()), None):
            models[UNPAIRED_ALIGNMENT_MODEL if resized else found] = corpus.inputs.ali / found
        if (corpus.inputs.ali / ADAPTATION_MODEL).exists() or not (corpus.inputs.ali / "final.fmpe").exists():
            models[ADAPTATION_MODEL] = adaptation_model(corpus.inputs.ali / "final.mdl")
    for name in ADAPTATION_FILES:
        if name in models and models[name].exists():
            out.copy(models[name], name)
        else:
            out.remove(name)


def copy_job_files(out: Output, sources: Iterable[Path], pattern: str) -> None:
    """Afterwards they are the only files that match `pattern`."""
    by_name = {source.name: source for source in sources}
    for stale in {path.name for path in out.directory.glob(pattern)} - by_name.keys():
        out.remove(stale)
    for name, source in by_name.items():
        out.copy(source, name)


def _settings(corpus: Corpus) -> Mapping[str, Path]:
    sources = {name: corpus.inputs.ali / name for name in (*SETTINGS_FILES, "tree")}
    return {**sources, "phones.txt": corpus.inputs.lang / "phones.txt"}
