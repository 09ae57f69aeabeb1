"""Measures the lattice loss and its gradient as a share of a network's training step, in CPU time on one thread.

Run it in a Kaldi experiment's directory. The network has five hidden layers of 512 units over spliced features, and a
step is its forward and backward passes, the loss, and Adam's update.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import torch
from torch import Tensor, nn

import kaldi_discrim as kd
from kaldi_discrim.torch import Batch, LatticeDataset, LatticeLoss, collate
from measuring import Rows

LAYERS, UNITS, CONTEXT = 5, 512, 5
BATCH_SIZE, BATCHES = 8, 3
TARGET = 0.05


class Clock(Counter[str]):
    """CPU microseconds, by what they were spent on."""

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        began = time.process_time_ns()
        yield
        self[name] += (time.process_time_ns() - began) // 1000


def make_network(dim: int, num_pdfs: int) -> nn.Module:
    sizes = [dim * (2 * CONTEXT + 1), *[UNITS] * LAYERS]
    hidden = (layer for pair in pairwise(sizes) for layer in (nn.Linear(*pair), nn.ReLU()))
    return nn.Sequential(*hidden, nn.Linear(UNITS, num_pdfs), nn.LogSoftmax(-1))


def splice(features: Tensor) -> Tensor:
    return nn.functional.pad(features, (0, 0, CONTEXT, CONTEXT)).unfold(1, 2 * CONTEXT + 1, 1).flatten(2)


def step(network: nn.Module, optimiser: torch.optim.Optimizer, loss: LatticeLoss, batch: Batch, clock: Clock) -> None:
    """The graph is cut at the network's output, so that the two parts of the backward pass can be timed apart."""
    with clock("network"):
        outputs = network(splice(batch.features))
    with clock("loss"):
        cut = outputs.detach().requires_grad_()
        (gradient,) = torch.autograd.grad(loss(cut, batch.lengths, batch.lattices, batch.alignments), cut)
    with clock("network"):
        optimiser.zero_grad()
        outputs.backward(gradient)
        optimiser.step()


def sample(dataset: LatticeDataset) -> list[list[int]]:
    """Batches from short to long, each of utterances of like length: padding would only add to the network's share."""
    order = sorted(range(len(dataset)), key=dataset.lengths.__getitem__)
    starts = (len(order) * (2 * number + 1) // (2 * BATCHES) for number in range(BATCHES))
    return [order[start : start + BATCH_SIZE] for start in starts]


def rows(data: Path, lang: Path, ali_dir: Path, denlat_dir: Path, criteria: list[str]) -> Rows:
    yield "Criterion", "Network", "Loss and gradient", "Share of the step", "Loading", "Compiling, once"
    yield ("---",) * 6
    transitions = kd.load_transitions(ali_dir / "final.mdl")
    transform_dir = ali_dir if (ali_dir / "trans.1").exists() else None
    for criterion in criteria:
        torch.manual_seed(0)
        loss, clock = LatticeLoss(transitions, lang, criterion=criterion), Clock()
        with clock("compiling"):
            dataset = LatticeDataset(data, ali_dir, denlat_dir, loss, model_dir=ali_dir, transform_dir=transform_dir)
        with clock("loading"):
            batches = [collate([dataset[index] for index in indices]) for indices in sample(dataset)]
        network = make_network(batches[0].features.shape[2], transitions.num_pdfs)
        optimiser = torch.optim.Adam(network.parameters(), 1e-4)
        step(network, optimiser, loss, collate([dataset[0]]), Clock())  # the first step sets things up
        for batch in batches:
            step(network, optimiser, loss, batch, clock)

        frames = sum(int(batch.lengths.sum()) for batch in batches)
        share = clock["loss"] / (clock["loss"] + clock["network"])
        yield (
            criterion,
            *(f"{clock[name] / frames:.1f} µs" for name in ("network", "loss")),
            f"{share:.1%}" + (f", over the target of {TARGET:.0%}" if share >= TARGET else ""),
            f"{clock['loading'] / frames:.1f} µs",
            f"{clock['compiling'] / sum(dataset.lengths):.1f} µs",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("data", "lang", "ali_dir", "denlat_dir"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--criteria", nargs="+", default=["smbr", "mpe", "exact-mpe"])
    torch.set_num_threads(1)
    for row in rows(**vars(parser.parse_args())):
        print("|", " | ".join(row), "|", flush=True)
    print("Times are per frame.")


if __name__ == "__main__":
    main()
