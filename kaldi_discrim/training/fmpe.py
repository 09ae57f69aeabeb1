"""Feature-space training: a loop in which some iterations update the fMPE transform, and the others the model."""

from dataclasses import replace

import numpy as np

from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.features.fmpe import Fmpe
from kaldi_discrim.io.files import digest
from kaldi_discrim.stats.accumulate import PassStatistics
from kaldi_discrim.training.history import RunHistory
from kaldi_discrim.training.loop import IterationRequest, Loop
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.training.state import Checkpoint
from kaldi_discrim.training.ubm import load_ubm, sample_frames, train_ubm, ubm_file
from kaldi_discrim.update.rescaling import indirect_derivative, rescaled


class FmpeLoop(Loop):
    """Trains with fMPE. The cache holds features without fMPE, and each pass applies the current transform."""

    @staticmethod
    def check_inputs(corpus: Corpus, options: TrainOptions) -> dict[str, str]:
        if corpus.features.fmpe_file:
            raise DiscrimError(
                f"{corpus.features.fmpe_file} is a transform already. Leave out --fmpe to train the model on its "
                "features, or start from a model that has none"
            )
        if not corpus.model.gmms.is_diagonal:
            raise DiscrimError(f"--fmpe needs diagonal covariances, which {corpus.model_path} does not have")
        if options.ubm:
            load_ubm(options.ubm, corpus)
        return {"the UBM of --fmpe": digest(ubm_file(options.ubm)) if options.ubm else "trained"}

    def first_checkpoint(self) -> Checkpoint:
        corpus, options = self._corpus, self._options
        if options.ubm:
            ubm = load_ubm(options.ubm, corpus)
        else:
            frames = sample_frames(corpus, options.ubm_size)
            ubm = train_ubm(frames, options.ubm_size, self._pool)
            self._console.say(f"Trained a UBM of {len(ubm.weights)} Gaussians on {len(frames):,} frames.")
        return Checkpoint(corpus.model, fmpe=Fmpe.identity(ubm))

    def _has_stalled(self, history: RunHistory) -> bool:
        """Allows an early stop only once the model has had `patience` iterations after the transform's last."""
        since_features = history.next_iteration - 1 - max(self._options.feature_iterations, default=-1)
        return since_features >= self._options.patience and super()._has_stalled(history)

    def _accumulate(self, checkpoint: Checkpoint, task: IterationRequest) -> PassStatistics:
        if task.iteration not in self._options.feature_iterations:
            return super()._accumulate(checkpoint, task.asking(fmpe=checkpoint.fmpe))
        criterion = self._options.criterion
        task = task.asking(fmpe=checkpoint.fmpe, criteria=[criterion], transitions=False)
        if not self._options.indirect_derivative:
            return super()._accumulate(checkpoint, task.asking(gradient=True))

        task = task.asking(criteria=list(dict.fromkeys((criterion, "ml"))))
        stats = super()._accumulate(checkpoint, task)
        indirect = indirect_derivative(checkpoint.model.gmms, *stats.statistics[criterion], stats.statistics["ml"][0])
        task = task.asking(name=f"{task.request.name}.gradient", gradient=True, indirect=indirect, costs=False)
        return replace(stats, gradient=super()._accumulate(checkpoint, task).gradient)

    def _update(
        self, checkpoint: Checkpoint, stats: PassStatistics, task: IterationRequest, step: float
    ) -> tuple[Checkpoint, float]:
        options = self._options
        if stats.gradient is None:
            # The update rule counts only the iterations that update the model.
            earlier = sum(iteration < task.iteration for iteration in options.feature_iterations)
            return super()._update(checkpoint, stats, replace(task, iteration=task.iteration - earlier), step)

        assert checkpoint.fmpe is not None
        with np.errstate(all="ignore"):
            rate = options.learning_rate * step / options.step
            fmpe, gain = checkpoint.fmpe.updated(stats.gradient, rate, options.l2_weight)
        if not np.isfinite([stats.objective, gain]).all():
            raise DiscrimError(f"iteration {task.iteration} gave numbers that are not finite: lower --learning-rate")
        model = checkpoint.model
        if options.indirect_derivative:
            name = f"{task.request.name}.ml"
            task = task.asking(name=name, fmpe=fmpe, criteria=["ml"], transitions=False, costs=False)
            before, after = (each.statistics["ml"][0] for each in (stats, super()._accumulate(checkpoint, task)))
            model = replace(model, gmms=rescaled(model.gmms, before, after).as_stored())
        return replace(checkpoint, model=model, fmpe=fmpe), gain
