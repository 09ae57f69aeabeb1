"""An experiment of eight utterances from the demo, so small that a test can run a command for each option.

data/small     two speakers, each with enough frames for an fMLLR transform. Its archives are in mfcc
data/plain     the same with CMVN applied, for exp/plain, which takes plain MFCCs as VTS needs
exp/si         the demo's model, with a 3.mdl, a graph and a decode
exp/sat        a speaker-adapted directory, whose three models all differ
exp/ali        alignments and transforms from exp/si
"""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import kaldi_discrim as kd
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.io.text import read_mapping, read_symbols
from kaldi_discrim.passes.interface import Pass
from kaldi_discrim.passes.runner import Jobs, SplitOptions
from kaldi_discrim.recipe.demo import CORPUS
from searching import write_mapping

DATA = "data/small", "data/lang"


@dataclass(frozen=True)
class Ran:
    """A pass that was run, as opposed to kept from an earlier result."""

    directory: str
    task: Pass
    jobs: Jobs
    running: SplitOptions


def copy_experiment(target):
    """Copies the demo's Kaldi directories and lexicon, without its many recordings."""
    return Path(shutil.copytree(CORPUS, target, ignore=shutil.ignore_patterns("recordings"), dirs_exist_ok=True))


def build():
    """Writes it to the working directory."""
    shutil.copytree(CORPUS / "data/lang", "data/lang")
    _write_data()
    for name in ("si", "sat", "plain"):
        shutil.copytree(CORPUS / "exp/tri1_ali", f"exp/{name}", ignore=shutil.ignore_patterns("ali.*", "num_jobs"))
    for seed, name in enumerate(("si/3.mdl", "sat/final.mdl", "sat/final.alimdl", "sat/final.adaptmdl")):
        move_gaussians(f"exp/{name}", seed)

    shutil.copytree("data/small", "data/plain")
    features = ModelDirectory(Path("exp/si")).features(DataDirectory(Path("data/small")))
    normalised = {key: features(key)[:, : features.data.raw_dim()] for key in features.data.features}
    kd.write_features("ark,scp:data/plain/feats.ark,data/plain/feats.scp", normalised)
    Path("exp/plain/cmvn_opts").write_text("--norm-means=false\n")
    Path("mfcc.conf").write_text("--use-energy=false\n--cepstral-lifter=10\n")

    words = [word for word in read_symbols(Path("data/lang/words.txt")) if word == "<UNK>" or word[0] not in "<#"]
    lines = "\\data\\", f"ngram 1={len(words) + 2}", "\\1-grams:", "-99 <s>", *(f"-1 {w}" for w in ("</s>", *words))
    Path("lm.arpa").write_text("\n".join((*lines, "\\end\\", "")))

    kd.make_graph("data/lang", "exp/si", "graph")
    kd.align(*DATA, "exp/si", "exp/ali", fmllr=True)
    kd.decode("graph", "data/small", "exp/si/decode", lattice_beam=0.5, skip_scoring=True)


def _write_data():
    source, target = CORPUS / "data/train", Path("data/small")
    target.mkdir()
    Path("mfcc").mkdir()
    speakers = dict(list(read_mapping(source / "spk2utt").items())[:2])
    kept = {*speakers, *(key for keys in speakers.values() for key in keys.split()[:4])}
    for name in ("feats.scp", "cmvn.scp", "text", "utt2spk"):
        table = {key: value for key, value in read_mapping(source / name).items() if key in kept}
        if name.endswith(".scp"):
            data = DataDirectory(source)
            located = {key: str(CORPUS / location) for key, location in table.items()}
            matrices = {key: data.matrix(name, located, key) for key in table}
            kd.write_features(f"ark,scp:mfcc/{Path(name).stem}.ark,{target / name}", matrices)
        else:
            write_mapping(target / name, table)


def move_gaussians(path, seed=9):
    """Writes the demo's model with slightly different means."""
    model = kd.load_model(CORPUS / "exp/tri1_ali/final.mdl")
    gmms = model.gmms
    shifts = 0.1 * np.sqrt(gmms.variances) * np.random.default_rng(seed).normal(size=gmms.means.shape)
    kd.save_model(path, replace(model, gmms=replace(gmms, means=gmms.means + shifts)))


def another_value(spec):
    """Returns a valid value for a number, a switch or a choice, which is not its default."""
    if choices := spec.declared.metadata["choices"]:
        return next(choice for choice in choices if choice != spec.default)
    if isinstance(spec.default, bool):
        return not spec.default
    return spec.default + 1 if isinstance(spec.default, int) else spec.default / 2 or 0.5


def displace(directory):
    """Moves every model of a directory in the same way, as a new microphone might."""
    for path in Path(directory).glob("final.*mdl"):
        model = kd.load_model(path)
        means = 0.8 * model.gmms.means + np.random.default_rng(0).normal(size=39) * model.gmms.means.std(axis=0)
        kd.save_model(path, replace(model, gmms=replace(model.gmms, means=means)))
