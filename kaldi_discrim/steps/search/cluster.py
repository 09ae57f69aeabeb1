"""The jobs' side of a search that runs through --cmd."""

from pathlib import Path

from kaldi_discrim.io.records import load_record
from kaldi_discrim.runtime.cluster import leave_result
from kaldi_discrim.search.decoder import BeamOptions
from kaldi_discrim.steps.search.align import AlignmentOptions, AlignmentTask
from kaldi_discrim.steps.search.jobs import Plan, run_jobs
from kaldi_discrim.steps.search.lattices import LatticeTask
from kaldi_discrim.steps.search.system import SystemPaths

_CLASSES = (Plan, SystemPaths, AlignmentTask, AlignmentOptions, LatticeTask, BeamOptions)


def run_job(directory: Path, job: int) -> None:
    """`job` counts from 1."""
    plan: Plan = load_record(directory / "plan", _CLASSES)
    run_jobs(plan.task, [plan.jobs[job - 1]], Path(plan.folder), plan.num_threads, lambda _: None)
    leave_result(directory, job, None)
