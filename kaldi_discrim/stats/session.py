"""Opens a corpus for passes over it: chooses the job runner, and compiles."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.cache.directory import open_cache
from kaldi_discrim.cache.summary import Summary, announce, summarise
from kaldi_discrim.criteria.interface import Needs
from kaldi_discrim.runtime.cluster import Cluster
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import WorkOptions
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.stats.cluster import ClusterRunner
from kaldi_discrim.stats.interface import JobRunner
from kaldi_discrim.stats.local import LocalRunner


@contextmanager
def open_runner(
    corpus: Corpus, needs: Needs, options: WorkOptions, checksums: dict[str, str], pool: Pool, scratch: Path
) -> Iterator[JobRunner]:
    """Opens a local or --cmd runner. `scratch` holds the jobs' logs and, without --cache-dir, the cache."""
    with open_cache(corpus, needs, options, checksums, scratch) as cache:
        if cluster := Cluster.of(options.cmd, options.num_threads, scratch):
            yield ClusterRunner(corpus, needs, cache, cluster)
        else:
            yield LocalRunner(corpus, needs, cache, pool, range(len(corpus.jobs)))


def compile_corpus(corpus: Corpus, runner: JobRunner, console: Console) -> Summary:
    with console.progress("Compiling", corpus.num_utterances) as advance:
        return summarise(corpus, runner.compile(advance))


def compile_and_announce(
    corpus: Corpus,
    runner: JobRunner,
    max_skipped: float,
    console: Console,
    exp_dir: Path | None = None,
    *,
    advise_on_size: bool = True,
) -> Summary:
    """Compiles the corpus and prints its summary, or fails if too little is usable. Skips are logged in `exp_dir`."""
    summary = compile_corpus(corpus, runner, console)
    listing = exp_dir / "log" / "skipped.txt" if exp_dir else None
    announce(summary, corpus, max_skipped, console, listing, advise_on_size=advise_on_size)
    return summary
