"""What makes passes over a corpus: threads of this process, or the jobs of a cluster."""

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
        """One pass over the corpus."""
