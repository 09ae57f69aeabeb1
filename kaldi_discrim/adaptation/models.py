"""Adapts the models of a directory so that they go on working together.

A speaker-adapted system has two jobs. Its first-pass model is adapted on the features as they are. That model's
alignments give the speakers' fMLLR transforms, and final.mdl is adapted on the features that those give.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from kaldi_discrim.adaptation.folds import MANY_SPEAKERS, Folds
from kaldi_discrim.adaptation.normalising import renormalised
from kaldi_discrim.adaptation.passes import Recogniser
from kaldi_discrim.adaptation.rounds import Candidate, Rounds
from kaldi_discrim.dirs.model import (
    ALIGNMENT_MODEL,
    NETWORK,
    STRUCTURED_MODEL,
    VTS_OPTIONS,
    ModelDirectory,
    write_final_model,
)
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmllr import update_type_of
from kaldi_discrim.formats.model import write_model
from kaldi_discrim.model.covariances import ProjectedGmms
from kaldi_discrim.passes.fmllr import FmllrOptions, FmllrPass, estimate_transforms
from kaldi_discrim.passes.model_and_data import ModelAndData
from kaldi_discrim.passes.runner import SplitOptions, report
from kaldi_discrim.runtime.skipped import each_usable

_POOR_WER = 75.0


@dataclass(frozen=True)
class Adaptation:
    """The result of `adapt`. Its figures are from held-out speech.

    They are for final.mdl, and a speaker-adapted model has the same new fMLLR transforms before and after. If no
    speaker has enough speech for those, they are for the first pass's model.

    Attributes
    ----------
    method : str or None
        The last method that the model went through, or None if it is unchanged because none did better.
    words : int
        The number of held-out words that have a transcript.
    errors_before, errors_after : int
        The errors in those words.
    log_likelihood_gain : float
        Per frame, of the recognised words.
    """

    method: str | None
    words: int
    errors_before: int
    errors_after: int
    log_likelihood_gain: float


def check_model(model_dir: ModelDirectory) -> None:
    """Raises unless the directory decodes with GMMs that can be adapted, and with nothing that depends on them."""
    if not (directory := model_dir.directory).is_dir():
        raise DiscrimError(f"{directory}: no such directory")
    others = {STRUCTURED_MODEL: "a log-linear model", VTS_OPTIONS: "VTS", NETWORK: "a network"}
    for name, kind in others.items():
        if (directory / name).exists():
            raise DiscrimError(
                f"{directory} decodes with {kind}, as its {name} shows, and adapt changes only GMMs. To adapt those "
                f"and use them alone, give a copy of the directory without {name}"
            )
    if isinstance(model_dir.model.gmms, ProjectedGmms):
        raise DiscrimError(
            f"{model_dir.model_path} has several HLDA transforms, which adapt cannot change. Adapt the model that hlda "
            "started from"
        )
    target = model_dir.adaptation_model
    if model_dir.is_adapted and (target.fmpe_stage() or not target.model.gmms.is_diagonal):
        raise DiscrimError(
            f"{model_dir.model_path} takes speaker-adapted features, but fMLLR cannot be estimated with full "
            "covariances or fMPE. Put the diagonal model that it was trained from beside it as final.adaptmdl"
        )


def adapt_models(
    source: ModelAndData, recogniser: Recogniser, folder: Path, out: Result, running: SplitOptions
) -> Adaptation:
    """Writes the adapted models to `out`, with the files that go with them. `folder` is for the work."""
    model_dir, console = source.model_dir, out.console
    ml, folds = model_dir.adaptation_model, _folds(source, out, running)
    source = renormalised(source, folds.frames, folder / "normalised", console)
    twin = source.with_model(ml) if _are_twins(ml, model_dir) else source
    rounds = Rounds(source, twin, folds, recogniser, folder / "final", running, console)
    title = "final.mdl"
    model_dir.copy_to(out)
    if model_dir.is_adapted:
        first = source.with_model(model_dir.alignment_model)
        first_rounds = replace(rounds, source=first, twin=first, folder=folder / "first")
        result, best = _adapt(first_rounds, "The first pass's model", out, discriminative=False)
        with first_rounds.stage("model") as stage:
            stage.save(ALIGNMENT_MODEL, write_model, replace(first.model, gmms=best.models[-1]))
        first_pass = model_dir.with_model(stage.directory / ALIGNMENT_MODEL)
        first_pass.copy_as_alignment_model(out, paired=_are_twins(first.model_dir, model_dir))
        rounds = _with_transforms(rounds, source.with_model(first_pass), best)
        if len(rounds.folds.frames) < 2:
            console.say("Too little of the speech is from speakers with enough for fMLLR, so final.mdl is unchanged.")
            return result
        title += ", on features with fMLLR transforms from that model's alignments"

    result, best = _adapt(rounds, title, out, discriminative=True)
    if best.method:
        write_final_model(out, replace(source.model, gmms=best.models[-1]))
        if twin.model_path != source.model_path:
            out.save(twin.model_path.name, write_model, replace(twin.model, gmms=best.twins[-1]))
    return result


def _are_twins(first: ModelDirectory, second: ModelDirectory) -> bool:
    return np.array_equal(first.model.gmms.offsets, second.model.gmms.offsets)


def _folds(source: ModelAndData, out: Result, running: SplitOptions) -> Folds:
    data, features = source.data, source.with_model(source.model_dir.alignment_model).features
    inputs = f"{data.directory} and {source.model_path}"
    frames = each_usable(
        data.features.items(), lambda key, _: len(features(key)), running.max_skipped, out.console, inputs
    )
    folds = Folds.of(data, dict(frames))
    if len(folds.frames) < 2:
        raise DiscrimError(
            "there is only one usable utterance, and adapt needs another to hold out. Add speech, or cut it into "
            "sentences"
        )
    speakers = len(data.by_speaker(folds.frames))
    held_out = "utterances" if speakers < MANY_SPEAKERS else "speakers"
    out.console.say(
        f"Adapting to {folds.minutes():,.1f} minutes of {speakers:,} speaker{'s' * (speakers > 1)}, of which "
        f"{folds.minutes(folds.transcribed):,.1f} have transcripts. Each figure is from held-out {held_out}."
    )
    return folds


def _adapt(rounds: Rounds, title: str, out: Result, *, discriminative: bool) -> tuple[Adaptation, Candidate]:
    out.console.say(f"{title}:")
    unadapted, best = rounds.run(discriminative=discriminative)
    if best.check.errors.percent > _POOR_WER:
        out.console.warn(
            "most words are still wrong. Check that the transcripts are right, that the language model suits them, "
            "and that the features are of the kind that the model was trained on"
        )
        best = best if best.check.surely_beats(unadapted.check) else unadapted  # it may have learnt the wrong words
    before, after = unadapted.check, best.check
    report(best.totals, "the speech and the model", out, rounds.running)
    if best.method:
        out.console.say(f"Kept the steps up to {best.method}, taken with all the speech.\n{after.verdict(before)}")
    else:
        out.console.say("No method was shown to do better, so this model is unchanged.")
    return Adaptation(best.method, after.words, before.errors.total, after.errors.total, after.gain_over(before)), best


def _with_transforms(rounds: Rounds, first_pass: ModelAndData, aligned: Candidate) -> Rounds:
    """Estimates fMLLR twice, as `decode` does. Speakers with too little speech are left out: they never reach it."""
    source, earlier, data = rounds.source, first_pass, rounds.source.data
    target, jobs = source.model_dir.adaptation_model, rounds.jobs(list(rounds.folds.frames))
    for name in ("pre_trans", "trans"):
        with rounds.stage(name) as out:
            task = FmllrPass(target, earlier, aligned.alignments, None, rounds.recogniser.lang, FmllrOptions())
            estimate_transforms(task, jobs, out, rounds.running)
        earlier = source.with_model(target, out.directory)
    transforms = earlier.features.transforms
    assert transforms is not None
    frames = {
        key: count
        for key, count in rounds.folds.frames.items()
        if update_type_of(transforms.load(transforms.owner(key))[0]) == "full"
    }
    source, twin = (each.with_model(each.model_dir, out.directory) for each in (source, rounds.twin))
    return replace(rounds, source=source, twin=twin, folds=Folds.of(data, frames))
