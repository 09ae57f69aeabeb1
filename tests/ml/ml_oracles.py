"""Plain ways to get and to judge the statistics of ML training, for its tests."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from kaldi_discrim.arrays import ints
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import ALIGNMENTS, JobFiles
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.passes.aligned_frames import AlignedFrames
from kaldi_discrim.passes.interface import PassTotals
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.tree.statistics import TreeStatistics


def aligned_frames(data, ali_dir):
    source = ModelAndData(ModelDirectory(Path(ali_dir)), DataDirectory.open(Path(data)))
    return AlignedFrames(source, JobFiles(Path(ali_dir), ALIGNMENTS))


def totals_of(task):
    """Runs a pass of statistics in two jobs, so that their totals have to be added."""
    work, keys, totals = task.open(), list(task.frames.source.data.features), PassTotals()
    for job in (keys[::2], keys[1::2]):
        for item in task.items(job):
            totals.add(work(*item)[0])
    return totals


def read_tree_statistics(path, width):
    """Reads the text form of acc-tree-stats. The neighbours of a context-independent phone become 0."""
    rows = {}
    for event, count, sums in re.findall(r"EV \d+([-\d\s]+)T\s+GCL (\S+) \S+\s+\[([^]]*)]", Path(path).read_text()):
        values = dict(np.array(event.split(), int).reshape(-1, 2).tolist())
        rows[tuple(values.get(key, 0) for key in (*range(width), -1))] = np.array([count, *sums.split()], np.float32)
    return TreeStatistics(ints(sorted(rows)), np.array([rows[event] for event in sorted(rows)]))


def gaussian_log_likelihood(sums):
    """Of the frames that one row of statistics sums, with Kaldi's variance floor."""
    count, (first, second) = sums[0], np.split(sums[1:], 2)
    variances = second / count - (first / count) ** 2
    floored = np.maximum(variances, 0.01)
    return -count / 2 * np.sum(np.log(2 * np.pi * floored) + variances / floored)


def tied_log_likelihood(statistics, labels):
    """Of all the frames, if the events that have the same label share a Gaussian."""
    groups = defaultdict(float)
    for label, sums in zip(labels.tolist(), statistics.sums.astype(float), strict=True):
        groups[label] += sums
    return sum(map(gaussian_log_likelihood, groups.values()))
