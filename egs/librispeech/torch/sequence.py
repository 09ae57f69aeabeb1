"""Continues to train a network by a lattice criterion."""

import logging
import math
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.data import DataLoader

import kaldi_discrim as kd
from kaldi_discrim.torch import LatticeDataset, LatticeLoss, collate
from muon import Muon
from network import SUBSAMPLING, Network, fast_arithmetic
from speech import Perturbation, Speech

UTTERANCES = 8  # in a batch
RATE, ACWT = 1e-4, 0.1
SEARCH: dict[str, Any] = {"acwt": 0.1, "beam": 13, "lattice_beam": 7}


@torch.no_grad()
def write_lattices(network: Network, features: Iterable[tuple[str, np.ndarray]], decoder: kd.Decoder, to: Path) -> None:
    def lattice(frames: np.ndarray) -> kd.Lattice:
        scores = network(torch.from_numpy(frames)[None])[0]
        return decoder(scores.repeat_interleave(SUBSAMPLING, 0)[: len(frames)].numpy()).lattice

    to.mkdir(parents=True, exist_ok=True)
    kd.write_lattices(to / "lat.1.gz", ((key, lattice(frames)) for key, frames in features))


def make_denlats(network: Network, speech: Speech, unigram_graph: Path, denlats: Path) -> None:
    """The speech is perturbed, since the network makes few errors on what it was trained on."""
    perturbed = Perturbation(speech)
    features = ((key, perturbed(torch.from_numpy(frames)[None])[0].numpy()) for key, frames in speech.features())
    decoder = kd.Decoder(unigram_graph, speech.transitions, **SEARCH)
    with fast_arithmetic():
        write_lattices(network, features, decoder, denlats)


def train_sequence(network: Network, criterion: str, speech: Speech, lang: Path, denlats: Path, epochs: float) -> None:
    loss = LatticeLoss(speech.transitions, lang, subsampling_factor=SUBSAMPLING, criterion=criterion, acwt=ACWT)
    dataset = LatticeDataset(speech.data, speech.ali, denlats, loss, model_dir=speech.ali, transform_dir=speech.ali)
    batches = torch.tensor(dataset.lengths).argsort().split(UTTERANCES)  # of like length, so they need little padding
    order = torch.cat([torch.randperm(len(batches)) for _ in range(math.ceil(epochs))])
    loader = DataLoader(dataset, batch_sampler=[batches[each].tolist() for each in order], collate_fn=collate)

    perturbed, steps = Perturbation(speech), math.ceil(epochs * len(batches))
    optimiser, losses = Muon([each for each in network.parameters() if each.ndim == 2], RATE, weight_decay=0), []
    for step, batch in enumerate(islice(loader, steps)):
        inputs, lengths = perturbed(batch.features), (batch.lengths + SUBSAMPLING - 1) // SUBSAMPLING
        with fast_arithmetic():
            scores = network(inputs)
        value = loss(scores, lengths, batch.lattices, batch.alignments)
        value.backward()
        optimiser.param_groups[0]["lr"] = RATE * (1 - step / steps)
        with fast_arithmetic():
            optimiser.step()
        network.zero_grad()
        losses.append(value.item())
        if len(losses) % 100 == 0:
            logging.info(f"Step {step + 1} of {steps}: {criterion} {-sum(losses[-100:]) / 100:.4f}")
