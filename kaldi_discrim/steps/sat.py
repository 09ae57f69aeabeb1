"""Speaker-adaptive training (thesis 8.18): fMLLR and ML re-estimation in turn, on the same tree and Gaussians.

Each round has a folder, and a rerun keeps what is finished:

    N/ali      alignments, in the rounds that make them anew
    N/trans    an alignment directory with the speakers' new transforms
    N/model    the model, re-estimated with them
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.cache import fingerprint
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.complexity.mixtures import estimate
from kaldi_discrim.dirs import stamp
from kaldi_discrim.dirs.adaptation import ALIGNMENT_MODEL, UNPAIRED_ALIGNMENT_MODEL, alignment_model
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.output import Output, claim_output
from kaldi_discrim.dirs.speakers import Speakers
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.matrix import write_array
from kaldi_discrim.formats.model import write_model
from kaldi_discrim.options import Options, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.session import compile_corpus, open_runner
from kaldi_discrim.steps.remodel.reestimation import MlReestimation, frames_by_pdf, open_corpus
from kaldi_discrim.steps.search.align import AlignOptions, align
from kaldi_discrim.steps.search.alignments import ALIGNMENTS
from kaldi_discrim.steps.search.system import System, SystemPaths
from kaldi_discrim.steps.search.transforms import Evidence, estimate_transforms
from kaldi_discrim.training.model_directory import copy_job_files, copy_settings

_ML_ITERATIONS = 2  # in each round
_ROUNDS_PER_ALIGNMENT = 3


@dataclass(frozen=True, kw_only=True)
class SatOptions(Options):
    sat: bool = option(False, "first train the model adaptively, with an fMLLR transform for each speaker")
    sat_rounds: int = option(9, "with --sat: how many times to re-estimate the transforms and the model", at_least=1)


def train_adaptively(
    start: SystemPaths,
    lang: Lang,
    directory: Path,
    rounds: int,
    aligning: AlignOptions,
    working: WorkOptions,
    console: Console,
) -> SystemPaths:
    """Returns the last round's model and transforms."""
    first, current, data = System(start), start, Path(start.data)
    _check(first, console)
    with claim_output("train", directory, console, inputs=[*first.inputs, lang.directory]) as out:
        for number in range(1, rounds + 1):
            out.console.say(f"Adaptive training, round {number} of {rounds}:")
            if (number - 1) % _ROUNDS_PER_ALIGNMENT == 0:
                ali, options = directory / f"{number}/ali", replace(aligning, transform_dir=current.transform_dir)
                align(data, lang.directory, Path(current.model_dir), ali, options, out.console)
                current = replace(current, transform_dir=str(ali) if (ali / "trans.1").exists() else None)
            with out.stage(f"{number}/trans") as adapted:
                _adapt(System(current), lang, ali, adapted, aligning)
            with out.stage(f"{number}/model") as new:
                _reestimate(Inputs(data, lang.directory, adapted.directory), new, working)
                first_pass = alignment_model(first.model_path)  # the starting model, unless that is adapted too
                new.copy(
                    first_pass, first_pass.name if first_pass.name == UNPAIRED_ALIGNMENT_MODEL else ALIGNMENT_MODEL
                )
            current = SystemPaths.of(data, new.directory, str(adapted.directory))
    return current


def _check(system: System, console: Console) -> None:
    if not system.model.gmms.is_diagonal or system.features.fmpe_file or system.vts:
        raise DiscrimError(
            f"--sat needs a model with diagonal covariances, and with neither fMPE nor VTS, which {system.model_path} "
            "is not. Full covariances and fMPE can come after adaptive training"
        )
    if obstacle := Speakers.of(system.data).obstacle:
        console.warn(f"--sat is unlikely to help: {obstacle}")


def _adapt(system: System, lang: Lang, ali: Path, out: Output, options: AlignOptions) -> None:
    evidence, jobs = Evidence(system.paths, str(ali), acwt=None), split(system.data, options.nj)
    estimate_transforms(system.model_path, evidence, lang, jobs, out, options)
    out.mirror(system.directory, ("tree", "final.mdl", *SETTINGS_FILES))
    copy_job_files(out, job_files(ali, ALIGNMENTS), ALIGNMENTS.format("[0-9]*"))


def _reestimate(inputs: Inputs, out: Output, options: WorkOptions) -> None:
    corpus, shared = open_corpus(inputs, replace(options, cache_dir=None))  # no other run has these features
    sources, gmms = fingerprint.of_corpus(corpus), corpus.model.gmms
    key = None if fingerprint.reads_pipes(corpus.features) else fingerprint.checksum([stamp.VERSION, sources])
    copy_settings(out, corpus)
    if key is None or (log_likelihood := stamp.read_stamp(out.directory, key)) is None:
        with (
            Pool(shared.num_threads) as pool,
            open_runner(corpus, shared.needs, shared, sources, pool, out.directory) as runner,
        ):
            compile_corpus(corpus, runner, out.console)  # aligning has named the utterances that it lacks
            passes = MlReestimation(corpus, shared, runner, pool, out)
            for _ in range(_ML_ITERATIONS):
                stats = passes.gather(gmms)
                gmms = estimate(gmms, stats.statistics["ml"][0].gaussians)
        log_likelihood = passes.log_likelihood(stats)
        out.save("final.occs", write_array, frames_by_pdf(gmms, stats).astype(np.float32))
        out.save("final.mdl", write_model, replace(corpus.model, gmms=gmms))
        stamp.write_stamp(out, key or "", ["final.occs", "final.mdl"], log_likelihood)
    out.console.say(f"Re-estimated the model, at a log-likelihood of {log_likelihood:.4f} per adapted frame.")
