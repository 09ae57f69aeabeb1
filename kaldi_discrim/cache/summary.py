"""Summarises a compiled corpus, and checks that it is enough to train on."""

import shlex
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.cache.files import Contents
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import write_bytes
from kaldi_discrim.io.reader import encode
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.skipped import check_skipped

_FRAMES_PER_HOUR = 360_000
_SHALLOW = 1.5

# Frames per Gaussian. The thesis finds no gain at 30. On children's speech training did harm at 69 and good at 200.
_FEWEST_FRAMES, _AMPLE_FRAMES = 120, 250


@dataclass(frozen=True)
class Summary:
    utterances: int
    frames: int
    gaussians: int
    depth: float
    skipped: dict[str, str]
    remedy: str = "add data"  # if there is too little for the model

    def __str__(self) -> str:
        return (
            f"{self.utterances:,} utterances, {self.frames / _FRAMES_PER_HOUR:.1f} hours; {self.gaussians:,} "
            f"Gaussians with {self.frames / self.gaussians:,.0f} frames per Gaussian; lattice depth {self.depth:.1f}."
        )

    def warnings(self, *, advise_on_size: bool = True) -> Iterator[str]:
        if advise_on_size and self.frames < _FEWEST_FRAMES * self.gaussians:
            yield (
                f"{self.frames / self.gaussians:,.0f} frames per Gaussian is too little data for this model: "
                "discriminative training may make it worse on new speakers (Povey 2004, section 8.5). "
                f"To guard against that, {self.remedy}"
            )
        if self.depth < _SHALLOW:
            yield "the lattices hold almost no alternatives to learn from. Widen the beams of make-denlats"


def summarise(corpus: Corpus, compiled: Iterable[Contents]) -> Summary:
    """Summarises a corpus from the contents of each of its jobs."""
    by_job = iter(compiled)
    total = Contents()
    for paths in corpus.summed_sets:
        source: dict[str, Path] = {}
        for path, contents in zip(paths, by_job, strict=False):
            for key in (*contents.keys, *contents.skipped):
                if key in source:
                    raise DiscrimError(f"{path} has a second lattice for {key}, after one in {source[key]}")
                source[key] = path
            total.add(contents)
        lacking = "lat.*.gz have no lattice" if corpus.inputs.denlats else "ali.*.gz have no alignment"
        reason = f"{paths[0].parent}/{lacking} for it"
        total.skipped |= {key: reason for key in corpus.data.features if key not in source}
    depth = total.lattice_frames / max(total.frames, 1)
    remedy = ", or ".join(_remedies(corpus, total.frames)) or Summary.remedy
    return Summary(len(total.keys), total.frames, corpus.model.gmms.num_gaussians, depth, total.skipped, remedy)


def _remedies(corpus: Corpus, frames: int) -> Iterator[str]:
    """Yields what the user has not yet done about a model that is too large for the data."""
    inputs, gmms = corpus.inputs, corpus.model.gmms
    if (fitting := max(frames // _AMPLE_FRAMES, gmms.num_pdfs)) < gmms.num_gaussians:
        directories = shlex.join(map(str, (inputs.data, inputs.lang, inputs.ali, f"{inputs.ali}_small")))
        yield f"shrink it first, with `select --method varmix --num-gauss {fitting} {directories}`"
    if not getattr(corpus.options, "dev_data", None):
        yield "give --dev-data and --dev-lats of speakers that it has never seen, so that training stops in time"


def announce(
    summary: Summary,
    corpus: Corpus,
    max_skipped: float,
    console: Console,
    listing: Path | None = None,
    *,
    advise_on_size: bool = True,
) -> None:
    """Prints the summary, or fails if too little of the corpus is usable.

    The skipped utterances are written to `listing`.
    """
    if listing:
        lines = "".join(f"{key} {reason}\n" for key, reason in summary.skipped.items())
        write_bytes(listing, encode(lines), durable=False)  # every run writes it, and a sync may wait for the cache
    check_skipped(summary.skipped, summary.utterances, max_skipped, console, str(corpus.inputs), listing)
    console.say(str(summary))
    for warning in summary.warnings(advise_on_size=advise_on_size) if corpus.inputs.denlats else ():
        console.warn(warning)
