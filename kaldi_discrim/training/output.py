"""Writes the files that steps/decode.sh expects beside a new model."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.links import real_path
from kaldi_discrim.dirs.model import (
    ALIGNMENT_MODEL,
    FEATURE_FILES,
    MODEL,
    STRUCTURED_MODEL,
    TREE,
    remove_adaptation_models,
)
from kaldi_discrim.dirs.output import DirectoryWriter, Output, claim_output, same_contents
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, as_flags, flag
from kaldi_discrim.runtime.console import Console

_OPTIONS_THAT_NAME_INPUTS = ("lm", "lattice_lm", "prior_model", "dev_data", "dev_lats")


def refuse(directory: Path, *signs: str) -> None:
    """Raises if the directory has any of the files `signs`, which show that another command wrote it."""
    for sign in signs:
        if (directory / sign).exists():
            raise DiscrimError(f"{directory} is the directory to write, but it has a {sign}. Use a new one")


def check_named_inputs(options: Options, directory: Path) -> None:
    """Raises if an option names a file that is missing, unless it is yet to be made within `directory`."""
    values = options.by_keyword()
    for name in (*_OPTIONS_THAT_NAME_INPUTS, "num_lats", "extra_lats", "ubm"):
        given = values.get(name) or ""
        for path in map(Path, filter(None, given.split(",") if name == "extra_lats" else [given])):
            if not (path.exists() or real_path(path).is_relative_to(real_path(directory))):
                raise DiscrimError(f"{path}: no such file or directory, for {flag(name)}")


@contextmanager
def claim_model_directory(
    command: str, directory: Path, corpus: Corpus, options: Options, console: Console, replaces: Iterable[str]
) -> Iterator[Output]:
    """Claims a model directory. `replaces` names the files changed besides final.mdl and those of `copy_settings`."""
    inputs, values = corpus.inputs, options.by_keyword()
    used = [inputs.data, inputs.lang, inputs.ali, *corpus.lattice_dirs, *corpus.numerator_dirs]
    used += [Path(values[name]) for name in _OPTIONS_THAT_NAME_INPUTS if values.get(name)]
    changed = [
        name
        for name, source in _settings(corpus).items()
        if (source.exists() or (directory / name).exists()) and not same_contents(source, directory / name)
    ]
    with claim_output(command, directory, console, inputs=used, replaces=(MODEL, *changed, *replaces)) as out:
        out.console.log(as_flags(values))
        yield out


def claim_afresh(
    command: str, directory: Path, corpus: Corpus, options: Options, console: Console, replaces: Iterable[str]
) -> AbstractContextManager[Output]:
    """Claims a directory for a command that cannot resume. It may replace only that command's earlier result."""
    refuse(directory, RUN_FILE, "lat.1.gz")
    if not (directory / "log" / f"{command}.log").exists():
        refuse(directory, MODEL, STRUCTURED_MODEL)
    return claim_model_directory(command, directory, corpus, options, console, (ALIGNMENT_MODEL, *replaces))


def copy_settings(out: DirectoryWriter, corpus: Corpus, but: Collection[str] = ()) -> None:
    """Copies the tree, the phones and the feature files. One that the corpus lacks is removed, as it is stale."""
    for name, source in _settings(corpus).items():
        if name in but:
            continue
        if source.exists():
            out.copy(source, name)
        elif (out.directory / name).exists():
            out.remove(name)
    out.write("num_jobs", f"{len(corpus.alignment_files)}\n".encode())


def copy_transforms(out: DirectoryWriter, corpus: Corpus) -> None:
    """Copies the fMLLR transforms, which also mark the model as speaker-adapted."""
    copy_job_files(out, corpus.features.transform_files, "trans.[0-9]*")


def copy_adaptation_models(out: DirectoryWriter, corpus: Corpus, *, paired: bool = True) -> None:
    """Copies the models with which `decode` adapts to new speakers, if the corpus is adapted."""
    if corpus.adapted:
        corpus.model_dir.copy_adaptation_models_to(out, paired=paired)
    else:
        remove_adaptation_models(out)


def copy_job_files(out: DirectoryWriter, sources: Iterable[Path], pattern: str) -> None:
    """Copies per-job files, and removes any other file that matches `pattern`."""
    by_name = {source.name: source for source in sources}
    for stale in {path.name for path in out.directory.glob(pattern)} - by_name.keys():
        out.remove(stale)
    for name, source in by_name.items():
        out.copy(source, name)


def _settings(corpus: Corpus) -> Mapping[str, Path]:
    sources = {name: corpus.inputs.ali / name for name in (*FEATURE_FILES, TREE)}
    return {**sources, "phones.txt": corpus.inputs.lang / "phones.txt"}
