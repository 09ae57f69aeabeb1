"""Checksums of all that a compiled corpus depends on. They key the cache, and tell a rerun what has changed."""

from dataclasses import fields
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus, LatticeOptions
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.dirs.checksums import checksum
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.io.files import digest
from kaldi_discrim.io.locations import is_pipe

_LANG_FILES = (
    "phones.txt",
    "words.txt",
    "oov.int",
    "L.fst",
    "phones/silence.csl",
    "phones/align_lexicon.int",
    "phones/word_boundary.int",
)


def of_files(role: str, paths: list[Path]) -> dict[str, str]:
    """Returns the files' checksums, named by role and not by path so that an experiment may be moved."""
    return {f"<{role}>/{path.name}": digest(path) for path in paths if path.exists()}


def _locations(source: FeatureSource) -> dict[str, dict[str, str]]:
    data = source.data
    return {"feats.scp": data.features, "cmvn.scp": data.cmvn if source.reads_cmvn else {}}


def reads_pipes(source: FeatureSource) -> bool:
    """Whether any features or CMVN statistics come from a pipe, whose output may change although no file does."""
    return any(is_pipe(location) for table in _locations(source).values() for location in table.values())


def of_features(role: str, source: FeatureSource) -> dict[str, str]:
    directory = source.data.directory
    found = of_files(role, [directory / name for name in ("feats.scp", "cmvn.scp", "utt2spk", "text")])
    for name, table in _locations(source).items():
        found[f"the archives listed in <{role}>/{name}"] = source.data.checksum_of_files(name, table)
    return found


def of_corpus(corpus: Corpus) -> dict[str, str]:
    inputs = corpus.inputs
    model_files = [corpus.model_path, *corpus.model_dir.feature_files]
    found = {
        **of_features("data", corpus.features),
        **of_files("lang", [inputs.lang / name for name in _LANG_FILES]),
        **of_files("ali-dir", [*model_files, *corpus.alignment_files, *corpus.features.transform_files]),
        **{f"--config={path}": digest(path) for path in corpus.model_dir.config_files},
        **of_files("--num-lats", corpus.numerator_files),
    }
    sets = zip(corpus.lattice_dirs, corpus.summed_sets + corpus.merged_sets, strict=False)
    for index, (directory, paths) in enumerate(sets):
        role = f"--extra-lats {index}" if index else "denlat-dir"
        found |= of_files(role, paths)
        if lm := corpus.lattice_lm(directory):
            found[f"the language model of <{role}>"] = digest(lm)
    if corpus.options.lm:
        found["--lm"] = digest(corpus.options.lm)
    return found


def cache_key(fingerprints: dict[str, str], options: LatticeOptions, needs: Needs, version: int) -> str:
    settings = {field.name: getattr(options, field.name) for field in fields(LatticeOptions)}
    return checksum([version, fingerprints, settings, needs.value])
