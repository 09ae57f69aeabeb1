"""Trains a network from nothing, to tell the aligned pdfs of random chunks of speech."""

import logging
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from muon import Muon
from network import SUBSAMPLING, Network, fast_arithmetic
from speech import Perturbation, Speech

CHUNKS, CHUNK_FRAMES = 64, 192  # in a batch, and in each of those
TEMPO = 0.15  # a chunk is read up to this much faster or slower
RATE, WEIGHT_DECAY = 6e-3, 0.15
WARM_UP, COOL_DOWN = 0.03, 0.7  # shares of the steps


def cross_entropy(log_posteriors: Tensor, pdfs: Tensor) -> Tensor:
    """Each output answers for all the frames that it covers."""
    return -log_posteriors.gather(2, pdfs.long().unflatten(1, (-1, SUBSAMPLING))).float().mean()


def train_cross_entropy(network: Network, copies: Sequence[Speech], epochs: float) -> None:
    """An epoch has as many frames as one copy of the speech."""
    features, pdfs = map(torch.cat, zip(*(each for speech in copies for each in speech.labelled()), strict=True))
    perturbed, steps = Perturbation(copies[0]), math.ceil(epochs * len(pdfs) / len(copies) / (CHUNKS * CHUNK_FRAMES))

    def chunks() -> tuple[Tensor, Tensor]:
        starts = torch.randint(len(pdfs) - 2 * CHUNK_FRAMES, (CHUNKS, 1))
        tempos = torch.empty(CHUNKS, 1).uniform_(1 - TEMPO, 1 + TEMPO)
        frames = starts + (tempos * torch.arange(CHUNK_FRAMES)).round().long()
        return features[frames].float(), pdfs[frames]

    ends = [*network.first.parameters(), *network.last.parameters()]
    optimisers = (
        Muon(network.blocks.parameters(), RATE, WEIGHT_DECAY),
        torch.optim.AdamW(ends, RATE, (0.9, 0.98), weight_decay=WEIGHT_DECAY),
    )
    losses = []
    for step in range(1, steps + 1):
        inputs, targets = chunks()
        inputs = perturbed(inputs)
        with fast_arithmetic():
            loss = cross_entropy(network.log_posteriors(inputs), targets)
        loss.backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = RATE * min(
                step / steps / WARM_UP, 1, (1 - (step - 1) / steps) / COOL_DOWN
            )
            with fast_arithmetic():
                optimiser.step()
        network.zero_grad()
        losses.append(loss.item())
        if step % 200 == 0:
            logging.info(f"Step {step} of {steps}: cross-entropy {sum(losses[-200:]) / 200:.3f}")

    with torch.no_grad():  # the priors are the mean posteriors
        posteriors = [network.log_posteriors(chunks()[0]).exp().mean((0, 1)) for _ in range(min(steps, 50))]
        network.log_priors = torch.stack(posteriors).mean(0).log()
