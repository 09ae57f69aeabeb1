"""The options of `build`. For any other setting, run the stages one by one."""

from dataclasses import dataclass

from kaldi_discrim.options import Options, nested, option
from kaldi_discrim.runtime.options import JobOptions


@dataclass(frozen=True, kw_only=True)
class BuildOptions(Options):
    lm: str | None = option(None, "text, an ARPA file or a grammar to decode with; by default the transcripts")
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
