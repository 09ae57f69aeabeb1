"""Scores models on a decode directory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from kaldi_discrim.checks.inputs import check_lattices
from kaldi_discrim.dirs.adaptation import transforms_for
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.features import FeatureSource
from kaldi_discrim.dirs.job_files import LATTICES, job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.model import ModelDirectory
from kaldi_discrim.dirs.result import claim_result
from kaldi_discrim.dirs.vts import VtsOptions, check_plain, choose_vts
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.lattice.rescoring import Rescored
from kaldi_discrim.options import nested, option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights, WeightOptions, Weights, try_weights
from kaldi_discrim.scoring.details import detail_files
from kaldi_discrim.scoring.evaluate import DecodedSet
from kaldi_discrim.scoring.references import FilterOptions, References, ScoredHypotheses
from kaldi_discrim.scoring.transcripts import NBEST_FILE, TranscriptOptions, TranscriptWriter, nbest_lists


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(WeightOptions, FilterOptions, LocalOptions):
    feature_dir: str | None = option(None, "where final.mat and the *_opts files are; by default beside the model")
    transform_dir: str | None = option(
        None, "where the fMLLR transforms are; by default <decode-dir>, or where its log says"
    )
    details_dir: str | None = option(None, "a folder for the errors by speaker, utterance and word, and other rates")
    outputs: TranscriptOptions = nested(TranscriptOptions(), "outputs")
    noise: VtsOptions = nested(VtsOptions(), "noise")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outputs.nbest and not (self.details_dir or self.outputs.json):
            raise ArgumentError(f"--nbest needs a place for its lists: give --json, or --details-dir for {NBEST_FILE}")


def score(
    data_dir: Path, lang_dir: Path, decode_dir: Path, models: Sequence[Path], options: ScoreOptions, console: Console
) -> list[ErrorsAtWeights]:
    """Returns each model's errors at its best weights. An unusable utterance counts as an empty hypothesis."""
    data, lang = DataDirectory(data_dir), Lang(lang_dir)
    lattice_files = job_files(decode_dir, LATTICES)
    outputs, mbr = options.outputs, options.decode_mbr
    if len(models) > 1 and (outputs.wanted or options.details_dir):
        raise ArgumentError("--details-dir, --ctm and the other outputs are for one model. Score each by itself")
    writer = TranscriptWriter(outputs, data, lang, mbr) if outputs.wanted else None

    references, decodings = References(data, lang, options, console, options.max_unknown), []
    with Pool(options.num_threads) as pool:
        for beside_model in map(ModelDirectory.at, models):
            model, path, vts = beside_model.model, beside_model.model_path, choose_vts(options.noise, beside_model)
            beside_model.check(lang)
            beside_model.warn_of_network(console)
            model_dir = ModelDirectory(Path(options.feature_dir), path) if options.feature_dir else beside_model
            features = _features(model_dir, data, decode_dir, options.transform_dir, console)
            if vts:
                check_plain(features, vts)
            check_lattices(lattice_files, features, lang, model, console, noisy=bool(vts))
            decoded = DecodedSet(lattice_files, features, lang, model.transitions, pool)
            check_skipped(
                decoded.skipped, len(decoded.keys), options.max_skipped, console, f"{path}, {data_dir} and {decode_dir}"
            )
            scores = decoded.map(replace(model_dir.structured, vts=vts).rescore)
            decodings.append(best := try_weights(options, partial(_errors, decoded, scores, references, lang, mbr))[0])

            weights = best.lmwt, best.word_penalty
            if options.details_dir:
                files = detail_files(best, references, data, lang, decoded.lattices(scores))
                if outputs.nbest:
                    files[NBEST_FILE] = nbest_lists(decoded.lattices(scores), lang, weights, outputs.nbest)
                inputs = [data_dir, lang_dir, *lattice_files, path]
                with claim_result("score", Path(options.details_dir), console, inputs=inputs) as out:
                    for name, contents in files.items():
                        out.write(name, contents, durable=False)
            if writer:
                writer.write(decoded.lattices(scores), model.transitions, weights, options.max_skipped, console)
    return decodings


def _errors(
    decoded: DecodedSet,
    scores: Sequence[Rescored],
    references: References,
    lang: Lang,
    mbr: bool,
    weights: list[Weights],
) -> Iterator[ScoredHypotheses]:
    for each in weights:
        hypotheses = decoded.hypotheses(scores, *each, mbr=mbr)
        yield references.score({key: lang.spell(words) for key, words in hypotheses.items()})


def _features(
    model_dir: ModelDirectory, data: DataDirectory, decode_dir: Path, transform_dir: str | None, console: Console
) -> FeatureSource:
    directory = model_dir.directory
    if directory.is_dir() and not any(path.exists() for path in (*model_dir.feature_files, model_dir.tree_path)):
        console.warn(f"{directory} says nothing of features, so CMN and deltas are assumed: see --feature-dir")
    if transform_dir:
        return model_dir.features(data, Path(transform_dir))
    if (found := transforms_for(model_dir, decode_dir)) not in (None, decode_dir):
        console.say(f"Using the fMLLR transforms in {found}, which the log of {decode_dir} names.")
    return model_dir.features(data, found)
