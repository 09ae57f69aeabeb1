"""Aligns a path's words again, by the sum of a network's log-likelihoods and the GMM's.

The GMM has decided which words were spoken, and its ratios remain the measure of their fit: a network's
log-likelihoods have no fixed scale, and it has no model of speech at large to compare them with. Alone, a
network puts the edges further from those that people mark.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.model.cells import Cells
from kaldi_discrim.search.paths import Gap, Path
from kaldi_discrim.search.scores import GmmScores, MatrixScores
from kaldi_discrim.search.tolerant import Windows

_MOST_FRAMES = 3000  # that are searched at once


def realigned(path: Path, gaps: Sequence[Gap], windows: Windows, network: Callable[[range], Floats32]) -> Path:
    """Chooses the pronunciations, the pauses and the edges afresh, except in the gaps."""
    parts, done = list[Path](), 0
    for frames in _stretches(path, gaps):
        old = path[frames.start : frames.stop]
        words = old.spans()[0].tolist()
        if words and (new := windows.forced_by(_summed(windows.scores(frames), network(frames)), words)):
            parts += path[done : frames.start], replace(new, ratio=old.ratio, sounds_like_speech=old.sounds_like_speech)
            done = frames.stop
    return Path.joined([*parts, path[done:]])


def _summed(gmm: GmmScores, network: Floats32) -> MatrixScores:
    by_pdf = gmm.scorer.log_likelihoods(gmm.features, Cells.dense(*network.shape))
    return MatrixScores(network + by_pdf.reshape(network.shape[::-1]).T)


def _stretches(path: Path, gaps: Sequence[Gap]) -> Iterator[range]:
    """Yields parts of the runs between the gaps. One that cannot be cut short enough is left as it is."""
    edges = [0, *(place.frame for gap in gaps for place in (gap.start, gap.end)), len(path)]
    for first, last in zip(edges[::2], edges[1::2], strict=True):
        between = path[first:last]
        for run in between.runs() if last > first else ():
            cuts = [run.start]
            for cut, following in pairwise([*between.cuts(run), run.stop]):
                if following - cuts[-1] > _MOST_FRAMES:
                    cuts.append(cut)
            for start, end in pairwise([*cuts, run.stop]):
                if 0 < end - start <= _MOST_FRAMES:
                    yield range(first + start, first + end)
