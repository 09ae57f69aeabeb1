"""Rprop: each parameter moves with the sign of its gradient, by a step of its own that adapts."""

import numpy as np

from kaldi_discrim.update.interface import BlockStatistics, NewParameters

# Steps are in standard deviations for a mean, and in log units for a variance.
FIRST_STEP, SMALLEST_STEP, LARGEST_STEP = 0.02, 1e-6, 0.2
GROWTH, SHRINKAGE = 1.2, 0.5

# A gradient below this, in frames, is rounding noise from a prior that rests on the current model.
_NOISE = 1e-6


def rprop(block: BlockStatistics) -> NewParameters:
    """Takes one Rprop step.

    A parameter whose gradient changes sign rests for one iteration. The optimiser state holds the step sizes and signs.
    """
    deviations = np.sqrt(block.variances)
    gradient = np.stack((block.mean_gradient * deviations, block.log_variance_gradient))
    sign = np.where(np.abs(gradient) > _NOISE, np.sign(gradient), 0)
    if block.optimiser_state is None:
        size = np.full_like(sign, FIRST_STEP)
    else:
        agreement = sign * block.optimiser_state[:, 1]
        factor = np.select([agreement > 0, agreement < 0], [GROWTH, SHRINKAGE], 1)
        size = np.clip(factor * block.optimiser_state[:, 0], SMALLEST_STEP, LARGEST_STEP)
        sign = np.where(agreement < 0, 0, sign)
    move = sign * size
    no_damping = np.zeros((len(deviations), 1))
    return NewParameters(
        move[0] * deviations, block.variances * np.exp(move[1]), no_damping, np.stack((size, sign), axis=1)
    )
