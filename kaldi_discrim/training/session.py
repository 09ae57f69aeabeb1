"""Opens a corpus for training: its store, its workers and the speakers to watch."""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.ahead import forget_unzipped
from kaldi_discrim.io.files import naming, write_bytes
from kaldi_discrim.io.reader import encode
from kaldi_discrim.training import fingerprint, store
from kaldi_discrim.training.cluster import Cluster, is_absent_run_pl
from kaldi_discrim.training.console import Console
from kaldi_discrim.training.corpus import Corpus
from kaldi_discrim.training.loop import Workforce
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.training.skipped import check_skipped
from kaldi_discrim.training.store import Contents, Store
from kaldi_discrim.training.threads import Pool
from kaldi_discrim.training.worker import Worker

_FRAMES_PER_HOUR = 360_000
_SHALLOW = 1.5


@dataclass(frozen=True)
class Summary:
    utterances: int
    frames: int
    gaussians: int
    depth: float
    skipped: dict[str, str]

    def __str__(self) -> str:
        return (
            f"{self.utterances:,} utterances, {self.frames / _FRAMES_PER_HOUR:.1f} hours; {self.gaussians:,} "
            f"Gaussians with {self.frames / self.gaussians:,.0f} frames per Gaussian; lattice depth {self.depth:.1f}."
        )

    def warnings(self) -> Iterator[str]:
        # Povey 2004, section 8.5: MPE's relative gain in percent, fitted to the experiments of 8.3 and others.
        if -9.54 + 2.79 * math.log(self.frames / self.gaussians) <= 0:
            yield (
                "with 30 frames per Gaussian or fewer, expect no gain from discriminative training "
                "(Povey 2004, section 8.5). Use more data or a smaller model"
            )
        if self.depth < _SHALLOW:
            yield "the lattices hold almost no alternatives to learn from. Widen the beams of steps/make_denlats.sh"


@contextmanager
def workforce_for(
    corpus: Corpus, options: TrainOptions, inputs: dict[str, str], pool: Pool, scratch: Path
) -> Iterator[Workforce]:
    """`scratch` takes the logs of jobs and, without --cache-dir, a store that lasts until this ends."""
    with _store_for(corpus, options, inputs, pool, scratch) as opened:
        if options.cmd and not is_absent_run_pl(options.cmd):
            yield Cluster(corpus, options, opened, scratch)
        else:
            yield Worker(corpus, options.needs, opened, pool, range(len(corpus.jobs)))


@contextmanager
def _store_for(
    corpus: Corpus, options: TrainOptions, inputs: dict[str, str], pool: Pool, scratch: Path
) -> Iterator[Store | None]:
    if not options.cache:
        yield None
        return
    root = Path(options.cache_dir) if options.cache_dir else scratch / ".store"
    directory = root / fingerprint.store_key(inputs, options, options.needs, store.VERSION)
    private = fingerprint.reads_pipes(corpus.features)
    with naming(root):
        if not options.cache_dir:  # a killed run's store is of use only to the same run
            for other in {*root.glob("*")} - {directory}:
                shutil.rmtree(other, ignore_errors=True)
        root.mkdir(parents=True, exist_ok=True)
        if private:
            directory = Path(tempfile.mkdtemp(prefix="private-", dir=root))
        directory.mkdir(exist_ok=True)
    temporary = private or not options.cache_dir
    try:
        opened = Store(directory)
        opened.remove_abandoned_files()
        yield opened
        if temporary:  # freeing their pages takes a while, so the threads share it
            with suppress(OSError):
                list(pool.start(Path.unlink, directory.iterdir()))
    finally:
        if temporary:
            shutil.rmtree(directory if options.cache_dir else root, ignore_errors=True)


def compile_corpus(corpus: Corpus, workforce: Workforce, console: Console) -> Summary:
    with console.progress("Compiling", corpus.num_utterances) as advance:
        by_job = iter(workforce.compile(advance))
    forget_unzipped()  # in case the store had them already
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
    return Summary(len(total.keys), total.frames, corpus.model.gmms.num_gaussians, depth, total.skipped)


def announce(
    summary: Summary, corpus: Corpus, options: TrainOptions, console: Console, listing: Path | None = None
) -> None:
    """Says what the corpus holds, or fails if too little of it is usable. `listing` takes the skipped utterances."""
    if listing:
        lines = "".join(f"{key} {reason}\n" for key, reason in summary.skipped.items())
        write_bytes(listing, encode(lines), durable=False)  # every run writes it, and a sync may wait for the store
    check_skipped(summary.skipped, summary.utterances, options.max_skipped, console, str(corpus.inputs), listing)
    console.say(str(summary))
    for warning in summary.warnings() if corpus.inputs.denlats else ():
        console.warn(warning)
