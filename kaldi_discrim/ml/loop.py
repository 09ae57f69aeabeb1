"""The iterations: gather statistics on fixed alignments, update the model, and split Gaussians."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from kaldi_discrim.arrays import Floats
from kaldi_discrim.complexity.mixtures import share_out, split
from kaldi_discrim.dirs.model import TREE, write_final_model
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.ml.options import Schedule
from kaldi_discrim.ml.workspace import Workspace, with_model
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.ml import MlPass
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.update.ml import update_gmms, update_transitions

UPDATE_LOG = "update.log"

_FIRST_MIN_OCCUPANCY = 3


@dataclass(frozen=True)
class Hook:
    """A step that some iterations begin with. It returns the frames with new alignments, features or model."""

    iterations: Collection[int]
    apply: Callable[[Workspace, AlignedFrames, int], AlignedFrames]


def train(work: Workspace, frames: AlignedFrames, hooks: Sequence[Hook], advance: Advance) -> AlignedFrames:
    """Trains the flat model of `frames`, and returns the frames with the last model and alignments."""
    edges = sorted({0, work.options.schedule.num_iters}.union(*(hook.iterations for hook in hooks)))
    for first, end in pairwise(edges):
        for hook in hooks:
            if first in hook.iterations:
                frames = hook.apply(work, frames, first)
        if end - first > 1:
            frames = work.cached(frames)
        model_dir = work.model(f"{end}/model", partial(_iterate, work, frames, range(first, end)))
        frames = replace(with_model(frames, model_dir), cache=frames.cache)
        advance(end - first)
    return frames


def _iterate(work: Workspace, frames: AlignedFrames, iterations: range, out: Result) -> None:
    """Runs the iterations between two hooks, and writes the model that they end with."""
    schedule, gmms = work.options.schedule, frames.source.model.gmms
    for iteration in iterations:
        totals = work.run(MlPass(frames, gmms), out)
        sums = totals.sums["gaussians"]
        frames_by_pdf = np.add.reduceat(sums[:, 0], gmms.offsets[:-1])
        if iteration == 0:
            gmms = update_gmms(_pooled(gmms, sums), sums, min_occupancy=_FIRST_MIN_OCCUPANCY)
            continue
        work.log.say(f"Iteration {iteration}: {totals}, from {gmms.num_gaussians:,} Gaussians.")
        sizes = share_out(_num_gaussians(schedule, iteration, gmms.num_pdfs), frames_by_pdf, schedule.power)
        gmms = split(update_gmms(gmms, sums), sizes, np.random.default_rng(iteration))
    transitions = update_transitions(frames.source.model.transitions, totals.sums["transitions"])
    frames.source.model_dir.copy_features_to(out)
    out.copy(frames.source.model_dir.tree_path, TREE)
    write_final_model(out, Model(transitions, gmms), frames_by_pdf)
    out.write(  # in the words that steps/info/gmm_dir_info.pl looks for
        UPDATE_LOG,
        f"Overall avg like per frame = {totals.per_frame:.4f} over {totals.frames} frames.\n"
        f"Split {gmms.num_pdfs} states with target = {_num_gaussians(schedule, iteration, gmms.num_pdfs)}, "
        f"split #Gauss from {len(sums)} to {gmms.num_gaussians}\n".encode(),
    )


def _pooled(flat: Gmms, sums: Floats) -> Gmms:
    """Gives every Gaussian the mean and variance of all the frames, which stay with any that has no frames."""
    pooled = np.tile(sums.sum(axis=0), (len(sums), 1))
    return update_gmms(flat, pooled, min_occupancy=0)


def _num_gaussians(schedule: Schedule, iteration: int, num_pdfs: int) -> int:
    """The number that an iteration ends with. It grows evenly from one for each leaf."""
    start, end = schedule.num_leaves or num_pdfs, schedule.totgauss or 0
    return start + (end - start) // schedule.max_iter_inc * min(max(iteration - 1, 0), schedule.max_iter_inc)
