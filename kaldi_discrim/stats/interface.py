"""The interface for running passes over a corpus, on this process's threads or as cluster jobs."""

from typing import Protocol

from kaldi_discrim.cache.files import Contents
from kaldi_discrim.criteria.objective import ObjectiveOptions
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.console import Advance
from kaldi_discrim.stats.accumulate import PassStatistics, Request


class JobRunner(Protocol):
    def compile(self, advance: Advance) -> list[Contents]:
        """Compiles the jobs that the cache lacks, and returns the contents of every job."""

    def accumulate(self, model: Model, options: ObjectiveOptions, request: Request, advance: Advance) -> PassStatistics:
        """Makes one pass over the corpus, and returns what `request` asks for."""
