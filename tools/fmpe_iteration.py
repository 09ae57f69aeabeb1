#!/usr/bin/env python3
"""Times an iteration of fMMI beside one of steps/train_mmi_fmmi.sh, and compares their transforms. Needs KALDI_ROOT.

Both run two iterations on one thread from the same UBM. The second is timed, since Kaldi's first applies no transform
when it rescores. We run on the whole corpus. Kaldi runs on a sample, and the time of its accumulation is scaled up by
the frames; its update and its Gaussian selection are not counted. The transforms are compared on the sample.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from corpora import every_nth
from kaldi_discrim.cache.corpus import Inputs
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.fmpe import read_fmpe
from kaldi_discrim.io.archive import read_archive
from kaldi_discrim.io.files import load
from kaldi_discrim.training.experiment import load_run
from measuring import Cost, KaldiRecipe, measure

_SCHEDULE = "fmmi fmmi"

# A --cmd that leaves the CPU seconds of each command beside its log.
_TIMED_RUNNER = """#!/usr/bin/env bash
TIMEFORMAT='%U %S'
{ time run.pl "$@"; } 2>"$2.seconds"
"""


def count_frames(inputs: Inputs) -> int:
    return sum(len(ids) for path in job_files(inputs.ali, "ali.{}.gz") for _, ids in read_archive(path, read_alignment))


def run_ours(inputs: Inputs, out: Path, *options: str) -> Cost:
    command = "train", "--preset=kaldi-mmi", "--fmpe=true", f"--schedule={_SCHEDULE}", "--num-threads=1", *options
    cost = measure([sys.executable, "-m", "kaldi_discrim", *command, *vars(inputs).values(), out])
    run = load_run(out)
    assert run is not None
    return Cost(cost.cpu, cost.wall, cost.memory, run.history.iterations[1].cpu_seconds)


def run_kaldis(inputs: Inputs, ubm_dir: Path, out: Path) -> float:
    """Returns the CPU seconds of the second iteration's accumulation."""
    recipe = KaldiRecipe(out.parent)
    (runner := out.parent / "timed_runner.sh").write_text(_TIMED_RUNNER)
    runner.chmod(0o755)
    directories = inputs.data, inputs.lang, inputs.ali, ubm_dir, inputs.denlats, out
    recipe.run("steps/train_mmi_fmmi.sh", "--cmd", runner, "--schedule", _SCHEDULE, *directories)
    return sum(map(float, (out / "log/acc_fmmi.1.JOB.log.seconds").read_text().split()))


def distance(ours: Path, theirs: Path) -> float:
    """Between two projections, as a share of the size of the second."""
    first, second = (load(path, read_fmpe).projection for path in (ours, theirs))
    return float(np.linalg.norm(first - second) / np.linalg.norm(second))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "lang", "ali", "denlats"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--every", type=int, default=10, help="Kaldi takes one utterance in this many")
    parser.add_argument("--ubm-size", type=int, default=400)
    parser.add_argument("--scratch", help="a directory on a disk, with room for the cache")
    given = parser.parse_args()
    inputs = Inputs(given.data, given.lang, given.ali, given.denlats)
    with tempfile.TemporaryDirectory(dir=given.scratch) as name:
        scratch = Path(name).resolve()
        ours = run_ours(inputs, scratch / "whole", f"--ubm-size={given.ubm_size}")
        shutil.copyfile(scratch / "whole/0.fmpe", scratch / "final.dubm")  # it starts with its UBM
        sample = every_nth(inputs, given.every, scratch / "sample")
        run_ours(sample, scratch / "ours", f"--ubm={scratch}")
        share, on_sample = count_frames(sample) / count_frames(inputs), run_kaldis(sample, scratch, scratch / "kaldi")
        theirs = on_sample / share

        print(f"Kaldi: {theirs:.1f} CPU seconds an iteration, from {on_sample:.1f} on {share:.1%} of the frames")
        print(f"Ours: {ours.iteration:.1f} CPU seconds an iteration, which is 1/{theirs / ours.iteration:.1f} of that")
        print(f"Our whole run, with compiling and the UBM: {ours.cpu:.1f} CPU seconds, and {ours.memory:.0f} MB")
        for file in ("1.fmpe", "2.fmpe"):
            print(f"{file} differs from Kaldi's by {distance(scratch / 'ours' / file, scratch / 'kaldi' / file):.3%}")


if __name__ == "__main__":
    main()
