"""Shares a data directory's utterances among jobs.

Kaldi's scripts read ali.3.gz beside part 3 of their own split of the data, so ours has to be the same as theirs.
"""

from itertools import accumulate, pairwise

from kaldi_discrim.dirs.data import DataDirectory


def split(data: DataDirectory, num_jobs: int) -> list[list[str]]:
    """Splits the utterances into jobs as utils/split_data.sh does, with no more jobs than speakers."""
    speakers = data.speakers if (data.directory / "utt2spk").exists() else {}
    groups = list(data.by_speaker({**speakers, **data.features}).values())
    edges = _balanced_edges([len(keys) for keys in groups], min(num_jobs, len(groups)))
    job_of = {key: job for job, (a, b) in enumerate(pairwise(edges)) for keys in groups[a:b] for key in keys}
    jobs: list[list[str]] = [[] for _ in edges[1:]]
    for key in data.features:
        jobs[job_of[key]].append(key)
    return jobs


def _balanced_edges(sizes: list[int], count: int) -> list[int]:
    """Divides a list into `count` runs, at first of equal length.

    Each run in turn then gives its last item and its first to its neighbours, if that brings the two sums closer. The
    order matters, since there may be several places where no such move is left.
    """
    edges = [-(-run * len(sizes) // count) for run in range(count + 1)]
    total_before = [0, *accumulate(sizes)]

    def imbalance(edge: int, at: int) -> int:
        return abs(total_before[edges[edge - 1]] + total_before[edges[edge + 1]] - 2 * total_before[at])

    moves = [(edge, step) for run in range(count) for edge, step in ((run + 1, -1), (run, 1)) if 0 < edge < count]
    settled = None
    while edges != settled:
        settled = edges.copy()
        for edge, step in moves:
            if imbalance(edge, edges[edge] + step) < imbalance(edge, edges[edge]):
                edges[edge] += step
    return edges
