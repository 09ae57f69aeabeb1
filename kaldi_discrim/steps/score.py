"""Scores models on a decode directory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_discrim.dirs.adaptation import transforms_for
from kaldi_discrim.dirs.checks import check_lattices
from kaldi_discrim.dirs.data import DataDirectory, FeatureSource
from kaldi_discrim.dirs.feature_settings import SETTINGS_FILES, FeatureSettings
from kaldi_discrim.dirs.job_files import job_files
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.formats.model import model_in
from kaldi_discrim.io.files import load
from kaldi_discrim.options import option
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.runtime.options import LocalOptions
from kaldi_discrim.runtime.skipped import check_skipped
from kaldi_discrim.runtime.threads import Pool
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights, WeightOptions
from kaldi_discrim.scoring.evaluate import DecodedSet
from kaldi_discrim.scoring.references import FilterOptions, References
from kaldi_discrim.steps.noise import VtsOptions, check_plain, choose_vts, recorded_vts
from kaldi_discrim.structured.file import read_structured_model


@dataclass(frozen=True, kw_only=True)
class ScoreOptions(WeightOptions, FilterOptions, VtsOptions, LocalOptions):
    feature_dir: str | None = option(None, "where final.mat and the *_opts files are; by default beside the model")
    transform_dir: str | None = option(
        None, "where the fMLLR transforms are; by default <decode-dir>, or where its log says"
    )


def score(
    data_dir: Path, lang_dir: Path, decode_dir: Path, models: Sequence[Path], options: ScoreOptions, console: Console
) -> list[ErrorsAtWeights]:
    """Each model's best decoding. An utterance that is unusable counts as one where nothing was recognised."""
    data, lang = DataDirectory(data_dir), Lang(lang_dir)
    lattice_files = job_files(decode_dir, "lat.{}.gz")

    references, decodings = References(data, lang, options, console), []
    with Pool(options.num_threads) as pool:
        for path in map(model_in, models):
            system = load(path, read_structured_model)
            model = system.model
            vts = choose_vts(options, system.vts or recorded_vts(path.parent), model, path)
            lang.check_phones(path.parent)
            lang.check_model(model.transitions, path)
            feature_dir = Path(options.feature_dir or path.parent)
            if feature_dir.is_dir() and not any((feature_dir / name).exists() for name in (*SETTINGS_FILES, "tree")):
                console.warn(
                    f"{feature_dir} says nothing of features, so CMN and deltas are assumed: see --feature-dir"
                )
            transform_dir = transforms_for(path, feature_dir, options.transform_dir, decode_dir)
            if transform_dir not in (None, decode_dir) and not options.transform_dir:
                console.say(f"Using the fMLLR transforms in {transform_dir}, which the log of {decode_dir} names.")
            features = FeatureSource(data, FeatureSettings.load(feature_dir), transform_dir, model.gmms.dim, path)
            if vts:
                check_plain(features, vts)
            check_lattices(lattice_files, features, lang, model, console, noisy=bool(vts))
            decoded = DecodedSet(lattice_files, features, lang, model.transitions, pool)
            check_skipped(
                decoded.skipped, len(decoded.keys), options.max_skipped, console, f"{path}, {data_dir} and {decode_dir}"
            )
            scores = decoded.map(replace(system, vts=vts).rescore)
            tried = []
            for lmwt, penalty in options.weights:
                best_paths = decoded.hypotheses(scores, lmwt, penalty)
                scored = references.score({key: lang.spell(words) for key, words in best_paths.items()})
                tried.append(ErrorsAtWeights(lmwt, penalty, scored))
            decodings.append(min(tried, key=lambda best: best.scored.errors.total))
    return decodings
