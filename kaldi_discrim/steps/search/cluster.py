"""The jobs' side of a search that runs through --cmd."""

from pathlib import Path

from kaldi_discrim.io.records import load_record
from kaldi_discrim.runtime.cluster import leave_result
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.noise import VtsOptions
from kaldi_discrim.steps.search.alignments import AlignmentOptions, AlignmentTask
from kaldi_discrim.steps.search.jobs import Plan, run_jobs
from kaldi_discrim.steps.search.lattices import LatticeTask
from kaldi_discrim.steps.search.system import SystemPaths
from kaldi_discrim.steps.search.transforms import Evidence, FmllrOptions, TransformTask

_TASKS = (AlignmentTask, AlignmentOptions, LatticeTask, BeamOptions, TransformTask, Evidence, FmllrOptions)
_CLASSES = (Plan, SystemPaths, VtsOptions, *_TASKS)


def run_job(directory: Path, job: int) -> None:
    """`job` counts from 1."""
    plan: Plan = load_record(directory / "plan", _CLASSES)
    run_jobs(plan.task, [plan.jobs[job - 1]], Path(plan.folder), plan.num_threads, lambda _: None)
    leave_result(directory, job, None)
