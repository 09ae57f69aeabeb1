"""The options of `build`. For any other setting, run the stages one by one."""

from dataclasses import dataclass

from kaldi_discrim.lexicon.phones import has_tones
from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.passes.runner import SplitOptions
from kaldi_discrim.recipe.corpus import Corpus
from kaldi_discrim.runtime.options import JobOptions
from kaldi_discrim.steps.extraction import ExtractionOptions
from kaldi_discrim.steps.make_features import MakeFeaturesOptions


@dataclass(frozen=True, kw_only=True)
class BuildOptions(Options):
    lm: str | None = option(None, "text, an ARPA file or a grammar to decode with; by default the transcripts")
    effort: str = option(
        "normal",
        "high trains a second model to decode with too; it triples the time to build, and doubles that to decode",
        choices=("normal", "high"),
    )
    num_leaves: int | None = option(
        None, "the leaves of the last tree; by default from the amount of speech", at_least=1
    )
    totgauss: int | None = option(None, "the Gaussians of the model; by default from the amount of speech", at_least=1)
    pitch: bool | None = option(None, "add pitch features; by default if the lexicon's phones have tones")
    mfcc_config: str | None = option(
        None, "options of compute-mfcc-feats; by default --use-energy=false, and a sample rate to suit the corpus"
    )
    held_out: float | None = option(
        None,
        "the share of the speech to validate on, and not train on; by default from a tenth down to 30 minutes",
        above=0,
        at_most=0.5,
    )
    nj: int | None = option(
        None, "the number of jobs; by default one for each 1000 utterances, and 4 or more", at_least=1
    )
    running: JobOptions = nested(JobOptions(max_skipped=0.5), "running")

    def jobs(self, corpus: Corpus) -> SplitOptions:
        """Returns the options with which each stage runs on a corpus."""
        return SplitOptions(nj=self.nj or max(4, len(corpus.recordings.speakers) // 1000), **self.running.by_keyword())

    def features(self, corpus: Corpus) -> MakeFeaturesOptions:
        pitch = has_tones(corpus.lexicon.phones) if self.pitch is None else self.pitch
        extraction = ExtractionOptions(mfcc_config=self.mfcc_config, pitch=pitch)
        return MakeFeaturesOptions(extraction=extraction, running=self.jobs(corpus))
