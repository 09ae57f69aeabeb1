"""VTS adaptive training: retrains clean HMMs on noisy speech, as they are seen through each utterance's noise."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from kaldi_discrim.lattice.batch import TrainingBatch
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.runtime.console import Console
from kaldi_discrim.structured.acoustics import Vts
from kaldi_discrim.structured.noise import CleanStatistics, NoiseEstimator
from kaldi_discrim.structured.vts import Noise


def train_with_vts(
    model: Model, vts: Vts, batches: Callable[[], Iterable[TrainingBatch]], num_iters: int, console: Console
) -> Model:
    """Re-estimates each utterance's noise and the HMMs in turn, with the alignments fixed."""
    noises: dict[str, Noise] = {}
    for iteration in range(num_iters):
        estimator, statistics = NoiseEstimator(model, vts.cepstra), CleanStatistics(model.gmms, vts.cepstra)
        total = frames = 0.0
        for batch in batches():
            edges = batch.lattices.frame_offsets[1:-1]
            utterances = zip(
                batch.keys, np.split(batch.features, edges), np.split(batch.lattices.alignment, edges), strict=True
            )
            for key, features, alignment in utterances:
                noise = noises.get(key) or estimator.first_guess(features)
                for _ in range(1 if iteration else max(vts.passes, 1)):
                    observed = estimator.observe(noise, features, alignment)
                    noise = noises[key] = estimator.improve(noise, observed)
                statistics.add(estimator.compensated(noise, observed.gaussians), observed)
                total, frames = total + observed.log_likelihood, frames + len(features)
        console.say(f"Adaptive iteration {iteration}: log-likelihood was {total / frames:.4f} per frame")
        model = replace(model, gmms=statistics.update().as_stored())
    return model
