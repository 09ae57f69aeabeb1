"""Regularised training of the weights with SciPy's L-BFGS."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kaldi_discrim.arrays import Floats

_RIDGE = 0.01  # directions that hold less of the features' variance are not magnified in full


@dataclass(frozen=True, eq=False)
class Spread:
    """The counts and second moments of the relevant units' features, each weighted by its arcs' posteriors."""

    counts: Floats  # by class
    products: Floats  # summed over all classes

    def __add__(self, other: "Spread") -> "Spread":
        return Spread(self.counts + other.counts, self.products + other.products)


def maximise(
    objective: Callable[[Floats], tuple[float, Floats]],
    spread: Spread,
    tau: float,
    num_iters: int,
    carry_on: Callable[[Floats, float], bool],
) -> None:
    """Maximises `objective`, which returns a value and its gradient, starting from zero weights.

    `carry_on` is called after each iteration with the weights and the value, and returns False to stop.

    The features are nearly proportional to each other, since all grow with a unit's length. So the search runs over
    weights on whitened features, and the penalty is tau / 2 times the sum of their squares: for each class, the mean
    square of the change that its weights make to a score.
    """
    from scipy.optimize import OptimizeResult, minimize  # slow to load

    whitening = _whitening(spread.products / max(spread.counts.sum(), 1))
    scale = 1 / np.sqrt(spread.counts + tau + 1)[:, None]  # roughly evens out the curvature
    shape, latest = (len(scale), len(whitening)), 0.0

    def loss(flat: Floats) -> tuple[float, Floats]:
        nonlocal latest
        white = scale * flat.reshape(shape)
        latest, gradient = objective(white @ whitening)
        return 0.5 * tau * float(np.sum(white**2)) - latest, (scale * (tau * white - gradient @ whitening.T)).ravel()

    def report(intermediate_result: OptimizeResult) -> None:
        if not carry_on(scale * intermediate_result.x.reshape(shape) @ whitening, latest):
            raise StopIteration

    if num_iters:
        minimize(
            loss, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B", callback=report, options={"maxiter": num_iters}
        )


def _whitening(moments: Floats) -> Floats:
    size = np.sqrt(np.maximum(np.diag(moments), 1e-12 * moments.max(initial=1)))
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    return (vectors / np.sqrt(values + _RIDGE)).T / size
