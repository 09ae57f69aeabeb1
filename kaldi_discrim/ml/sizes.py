"""Chooses a model's size from the amount of speech."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    leaves: int
    gaussians: int

    @classmethod
    def for_frames(cls, frames: float) -> "Size":
        """Smaller than is best for ML alone, so that discriminative training has enough frames for each Gaussian."""
        millions = frames / 1e6
        leaves = max(round(1200 * millions**0.45), 1)
        return cls(leaves, max(round(5000 * millions**0.8), leaves))

    def within(self, leaves: int | None, gaussians: int | None) -> "Size":
        """Takes the numbers that the user gave, and keeps a Gaussian or more for each leaf."""
        leaves = leaves or min(self.leaves, gaussians or self.leaves)
        return Size(leaves, gaussians or max(self.gaussians, leaves))
