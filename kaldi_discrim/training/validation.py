"""Validation: the word error rate of speakers who are not trained on, which says when to stop."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.cache.fingerprint import of_features, of_files
from kaldi_discrim.checks.inputs import check_lattices, check_transcripts
from kaldi_discrim.dirs.adaptation import transforms_for
from kaldi_discrim.dirs.checksums import checksum
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.job_files import LATTICES, job_files
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.lattice.rescoring import DecodedBatch, Rescored
from kaldi_discrim.model.gmm import Gmms
from kaldi_discrim.model.scorer import GmmScorer
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.scoring.evaluate import DecodedSet
from kaldi_discrim.training.settings import TrainOptions

# Validation lattices are held in memory, so there is a limit to them however large the corpus is.
_MOST_HELD_OUT = 1000
_FEWEST_SPEAKERS = 5

# One weight for every run, so that runs with different acoustic scales can be compared.
_LMWT = 14

# At the decoder's own scale, expected errors go on falling after a model has begun to over-train, since it only grows
# surer of itself. With the paths' probabilities raised to this power they follow the best path's, but smoothly.
_SHARPNESS = 3


def choose_held_out(data: DataDirectory, share: float) -> list[str]:
    """Returns the utterances of speakers chosen by a hash of their names, or none if speakers are too few."""
    by_speaker: dict[str, list[str]] = {}
    for key in data.features:
        by_speaker.setdefault(data.speakers.get(key, key), []).append(key)
    if share == 0 or len(by_speaker) < _FEWEST_SPEAKERS:
        return []
    keys: list[str] = []
    for speaker in sorted(by_speaker, key=checksum)[: max(1, round(share * len(by_speaker)))]:
        if len(keys) < _MOST_HELD_OUT:
            keys += by_speaker[speaker]
    return keys


def _speakers(data: DataDirectory) -> set[str]:
    return set(data.by_speaker(data.features))


class Validation:
    """Either a development set, or some of the training speakers with their denominator lattices."""

    def __init__(self, corpus: Corpus, options: TrainOptions) -> None:
        self._corpus, self._max_skipped, self._max_unknown = corpus, options.max_skipped, options.max_unknown
        self.held_out: list[str] = []
        self.fingerprints: dict[str, str] = {}
        self._decoded: DecodedSet | None = None
        if options.dev_data and options.dev_lats:
            directory = Path(options.dev_lats)
            corpus.lang.check_phones(directory)
            self._files = job_files(directory, LATTICES)
            transforms = transforms_for(corpus.model_dir, directory)
            self._features = corpus.model_dir.features(DataDirectory(Path(options.dev_data)), transforms)
            self.fingerprints = of_features("--dev-data", self._features)
            self.fingerprints |= of_files("--dev-lats", self._files + self._features.transform_files)
        else:
            self._features = corpus.features
            self.held_out = choose_held_out(corpus.data, options.held_out) if options.held_out else []
            self._files = corpus.summed_sets[0] if self.held_out else []

    def __bool__(self) -> bool:
        return bool(self._files)

    def check(self, console: Console, *, noisy: bool = False) -> None:
        """Tests on a sample that a development set suits the corpus. Held-out speakers are checked with the rest."""
        corpus, features = self._corpus, self._features
        if features is corpus.features:
            return
        transforms, directory = features.transforms, self._files[0].parent
        if transforms and transforms.directory != directory:
            console.say(f"Using the fMLLR transforms in {transforms.directory}, which the log of {directory} names.")
        if shared := sorted(_speakers(features.data) & _speakers(corpus.data)):
            console.warn(
                f"{features.data.directory} shares {len(shared):,} of its speakers with {corpus.data.directory}, such "
                f"as {shared[0]}, so a lower validation WER does not show a gain on new speakers"
            )
        check_transcripts(features.data, corpus.lang, console, self._max_unknown)
        check_lattices(self._files, features, corpus.lang, corpus.model, console, noisy=noisy)

    def compile(self, pool: Pool, console: Console) -> None:
        only = frozenset(self.held_out[:_MOST_HELD_OUT]) or None
        corpus = self._corpus
        decoded = DecodedSet(self._files, self._features, corpus.lang, corpus.model.transitions, pool, only)
        inputs = f"{self._features.data.directory} and {self._files[0].parent}"
        if not (only and decoded.keys):  # held-out utterances have been reported with the rest
            check_skipped(decoded.skipped, len(decoded.keys), self._max_skipped, console, inputs)
        speakers = {self._features.data.speakers.get(key, key) for key in decoded.keys}
        kind = "held-out speakers" if only else "speakers"
        console.say(f"Validating on {len(decoded.keys):,} utterances of {len(speakers)} {kind}.")
        self._decoded = decoded

    @property
    def decoded(self) -> DecodedSet:
        assert self._decoded is not None
        return self._decoded

    def errors(self, gmms: Gmms, fmpe: Fmpe | None = None) -> float:
        scorer = GmmScorer(gmms)

        def rescore(batch: DecodedBatch) -> Rescored:
            features = fmpe(batch.features, batch.frame_offsets) if fmpe else batch.features
            return replace(batch, features=features).rescore(scorer)

        return self.errors_of(self.decoded.map(rescore))

    def errors_of(self, rescored: Sequence[Rescored]) -> float:
        """Returns the expected WER in percent, over the lattices' likeliest paths."""
        errors = self.decoded.expected_errors(rescored, _LMWT, _SHARPNESS)
        return 100 * float(errors.sum()) / max(self.decoded.num_words, 1)
