"""One MAP update of the means from given alignments, as steps/train_map.sh does."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import MODEL, NETWORK, STRUCTURED_MODEL, ModelDirectory, write_final_model
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.run_file import RUN_FILE
from kaldi_discrim.dirs.splits import split
from kaldi_discrim.dirs.vts import VtsOptions
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.ml import MlPass
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, run_pass
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.training.output import refuse
from kaldi_discrim.update.ml import update_gmms


@dataclass(frozen=True, kw_only=True)
class MapOptions(Options):
    tau: float = option(20.0, "each mean gets this many frames' worth of its old value", at_least=0)
    running: JobOptions = nested(JobOptions(), "running")


def train_map(data: Path, lang: Path, ali_dir: Path, directory: Path, options: MapOptions, console: Console) -> None:
    model_dir, alignments = ModelDirectory(ali_dir), JobFiles(ali_dir, ALIGNMENTS)
    source = ModelAndData.open(model_dir, data, ali_dir if model_dir.has_transforms else None, VtsOptions())
    model_dir.check(Lang(lang))
    gmms, jobs = source.model.gmms, split(source.data, len(alignments.paths))
    if source.vts or not gmms.is_diagonal:
        raise DiscrimError(f"train_map.sh needs diagonal covariances and no VTS, unlike {source.model_path}")
    refuse(directory, RUN_FILE, STRUCTURED_MODEL, NETWORK)
    with claim_result("train-map", directory, console, inputs=[*source.paths, lang], replaces=[MODEL]) as out:
        running = SplitOptions(**options.running.by_keyword())
        totals = run_pass(MlPass(AlignedFrames(source, alignments), gmms), jobs, out, running)
        prior = np.c_[np.ones(gmms.num_gaussians), gmms.means, gmms.variances + gmms.means**2]
        sums = totals.sums["gaussians"] + options.tau * prior
        adapted = replace(gmms, means=update_gmms(gmms, sums, remove=False).means)
        model_dir.copy_to(out)
        write_final_model(out, replace(source.model, gmms=adapted), np.add.reduceat(sums[:, 0], gmms.offsets[:-1]))
        for path in (*alignments.paths, *source.features.transform_files):
            out.copy(path, path.name)
        out.write("num_jobs", f"{len(alignments.paths)}\n".encode())
        out.copy(lang / "phones.txt", "phones.txt")
    out.console.say(f"Adapted the means to {totals.count:,} utterances. Wrote {directory / MODEL}.")
