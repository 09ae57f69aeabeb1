"""Trains a small network by cross-entropy, continues with sMBR and with exact MPE, and decodes with each.

It needs `pip install kaldialign` too. After ../run.sh, in its directory:

    python <this file> data/train data/test data/lang exp/tri1_default/ali exp/tri1/graph exp/torch
"""

import argparse
import copy
from collections.abc import Iterator
from pathlib import Path

import kaldialign
import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

import kaldi_discrim as kd
from kaldi_discrim.torch import LatticeDataset, LatticeLoss, collate

CONTEXT, UNITS = 5, 256
CROSS_ENTROPY_EPOCHS, SEQUENCE_EPOCHS, SEQUENCE_RATE = 4, 2, 1e-4
ACWT, BEAM, LATTICE_BEAM = 0.1, 16, 8


def splice(features: Tensor) -> Tensor:
    """Each frame with CONTEXT frames on either side."""
    return nn.functional.pad(features, (0, 0, CONTEXT, CONTEXT)).unfold(-2, 2 * CONTEXT + 1, 1).flatten(-2)


class Network(nn.Module):
    """From features to log-likelihoods, which are log posteriors less log priors."""

    def __init__(self, frames: Tensor, pdfs: Tensor, num_pdfs: int) -> None:
        super().__init__()
        counts = pdfs.bincount(minlength=num_pdfs) + 1
        self.deviation, self.log_priors = nn.Buffer(frames.std(0)), nn.Buffer((counts / counts.sum()).log())
        self.layers = nn.Sequential(
            *(nn.Linear(frames.shape[1], UNITS), nn.ReLU()),
            *(nn.Linear(UNITS, UNITS), nn.ReLU()),
            *(nn.Linear(UNITS, num_pdfs), nn.LogSoftmax(-1)),
        )

    def log_posteriors(self, frames: Tensor) -> Tensor:
        return self.layers(frames / self.deviation)

    def forward(self, features: Tensor) -> Tensor:
        return self.log_posteriors(splice(features)) - self.log_priors


def train_cross_entropy(data: Path, ali_dir: Path, transitions: kd.TransitionModel) -> Network:
    alignments = {key: ids for path in ali_dir.glob("ali.*.gz") for key, ids in kd.read_alignments(path)}
    features = {key: matrix for key, matrix in kd.model_features(data, ali_dir) if key in alignments}
    frames = torch.cat([splice(torch.from_numpy(matrix)) for matrix in features.values()])
    pdfs = torch.from_numpy(np.concatenate([transitions.pdf[alignments[key]] for key in features])).long()
    network = Network(frames, pdfs, transitions.num_pdfs)
    optimiser = torch.optim.Adam(network.parameters())
    for epoch in range(CROSS_ENTROPY_EPOCHS):
        optimiser.param_groups[0]["lr"] = 2e-3 / 2**epoch
        for batch in torch.randperm(len(frames)).split(256):
            optimiser.zero_grad()
            nn.functional.nll_loss(network.log_posteriors(frames[batch]), pdfs[batch]).backward()
            optimiser.step()
    return network


def train_sequence(network: Network, loss: LatticeLoss, dataset: LatticeDataset) -> None:
    loader = DataLoader(dataset, batch_size=4, shuffle=True, collate_fn=collate)
    optimiser = torch.optim.Adam(network.parameters(), SEQUENCE_RATE)
    for epoch in range(SEQUENCE_EPOCHS):
        total = 0.0
        for batch in loader:
            value = loss(network(batch.features), batch.lengths, batch.lattices, batch.alignments)
            optimiser.zero_grad()
            value.backward()
            optimiser.step()
            total += value.item()
        print(f"epoch {epoch + 1}: loss {total / len(loader):.4f}", flush=True)


@torch.no_grad()
def log_likelihoods(network: Network, data: Path, ali_dir: Path) -> Iterator[tuple[str, np.ndarray]]:
    for key, features in kd.model_features(data, ali_dir):
        yield key, network(torch.from_numpy(features)).numpy()


def table(path: Path) -> dict[str, list[str]]:
    return {key: rest for key, *rest in map(str.split, path.read_text().splitlines())}


def word_errors(network: Network, decoder: kd.Decoder, data: Path, lang: Path, ali_dir: Path) -> str:
    text, names = table(data / "text"), {int(number): word for word, (number,) in table(lang / "words.txt").items()}
    errors = words = 0
    for key, scores in log_likelihoods(network, data, ali_dir):
        errors += kaldialign.edit_distance(text[key], [names[word] for word in decoder(scores).words])["total"]
        words += len(text[key])
    return f"%WER {100 * errors / words:.2f} [ {errors} / {words} ]"


def main(train: Path, test: Path, lang: Path, ali_dir: Path, graph: Path, exp_dir: Path) -> None:
    torch.manual_seed(0)
    transitions = kd.load_transitions(ali_dir / "final.mdl")
    decoder = kd.Decoder(graph, transitions, acwt=ACWT, beam=BEAM, lattice_beam=LATTICE_BEAM)
    start = train_cross_entropy(train, ali_dir, transitions)
    print(word_errors(start, decoder, test, lang, ali_dir), "cross-entropy", flush=True)

    # The graph's language model is a unigram of the training text, as that of denominator lattices should be.
    exp_dir.mkdir(parents=True, exist_ok=True)
    lattices = ((key, decoder(scores).lattice) for key, scores in log_likelihoods(start, train, ali_dir))
    kd.write_lattices(exp_dir / "lat.1.gz", lattices)

    for criterion in ("smbr", "exact-mpe"):
        network = copy.deepcopy(start)
        loss = LatticeLoss(transitions, lang, criterion=criterion, acwt=ACWT)
        train_sequence(network, loss, LatticeDataset(train, ali_dir, exp_dir, loss, model_dir=ali_dir))
        torch.save(network.state_dict(), exp_dir / f"{criterion}.pt")
        print(word_errors(network, decoder, test, lang, ali_dir), criterion, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("train", "test", "lang", "ali_dir", "graph", "exp_dir"):
        parser.add_argument(name, type=Path)
    main(**vars(parser.parse_args()))
