"""Trains a network by cross-entropy, continues with sMBR and with exact MPE, and makes a system of each.

    python <this file> system graph data/dev data/eval exp/torch

<system> is from build, and still has its work/. <graph> is for its tree, and has the language model to decode with.
<dev> and <test> are from make-features, with the system's conf/mfcc.conf. Weights are chosen on <dev>. A rerun keeps
the networks and the lattices that are in <out>, so give another for another system, graph or setting.
"""

import argparse
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

import torch

import kaldi_discrim as kd
from cross_entropy import train_cross_entropy
from kaldi_discrim.torch import save_system
from network import SUBSAMPLING, Network
from sequence import make_denlats, train_sequence, write_lattices
from speech import SPEEDS, Speech, command, last_stage

WIDTH, EPOCHS, SEQUENCE_EPOCHS = 256, 17.0, 2.0
CRITERIA = "smbr", "exact-mpe"
SEARCH: dict[str, Any] = {"acwt": 0.1, "beam": 14, "lattice_beam": 7}


@contextmanager
def stage(name: str) -> Iterator[None]:
    torch.manual_seed(0)
    start = sum(os.times()[:4])
    yield
    logging.info(f"{name} took {sum(os.times()[:4]) - start:.0f} CPU seconds.")


def trained(start: Network, train: Callable[[Network], None], path: Path) -> Network:
    """Trains a copy of a network, unless an earlier run left the result at `path`."""
    network = deepcopy(start)
    if path.exists():
        network.load_state_dict(torch.load(path, weights_only=True))
    else:
        with stage(path.stem):
            train(network)
        torch.save(network.state_dict(), unfinished := path.with_suffix(".tmp"))
        unfinished.replace(path)
    return network


def train(system: Path, out: Path) -> dict[str, Network]:
    with stage("Features and alignments"):
        copies = [Speech.make(system, speed, out / speed) for speed in SPEEDS]
        speech = copies[0]
        untrained = Network(next(speech.features())[1].shape[1], speech.transitions.num_pdfs, WIDTH)
    start = trained(untrained, partial(train_cross_entropy, copies=copies, epochs=EPOCHS), out / "cross-entropy.pt")
    if not ((denlats := out / "denlats") / "lat.1.gz").exists():
        with stage("Lattices"):
            make_denlats(start, speech, last_stage(system) / "denlats/dengraph", denlats)
    networks = {"cross-entropy": start}
    go_on = partial(train_sequence, speech=speech, lang=system / "lang", denlats=denlats, epochs=SEQUENCE_EPOCHS)
    for criterion in CRITERIA:
        networks[criterion] = trained(start, partial(go_on, criterion=criterion), out / f"{criterion}.pt")
    return networks


def decode(networks: dict[str, Network], system: Path, graph: Path, sets: dict[str, Path], out: Path) -> None:
    """Also saves a system for each network, with the weights that were best on the first of the sets."""
    ali, model = out / "plain/ali", str(system / "final.mdl")
    with stage("Decoding with the GMM, for the speakers' transforms"):
        for name, data in sets.items():
            if not (out / "gmm" / name / "hyp.txt").exists():
                kd.decode(graph, data, out / "gmm" / name, model=model)
    decoder = kd.Decoder(graph, kd.load_transitions(model), **SEARCH)
    for criterion, network in networks.items():
        weights: dict[str, Any] = {}
        for name, data in sets.items():
            if not ((lattices := out / criterion / name) / "lat.1.gz").exists():
                with stage(f"Decoding {data} after {criterion}"):
                    write_lattices(network, kd.model_features(data, ali, out / "gmm" / name), decoder, lattices)
            errors = kd.decode(graph, data, lattices, model=model, stage=1, **weights).error_rate  # only scores them
            assert errors, f"{data} has no transcripts"
            weights = {"lmwt": errors.lmwt, "word_ins_penalty": errors.word_ins_penalty}
        save_system(system, network, out / criterion / "system", subsampling_factor=SUBSAMPLING, graph=graph, **weights)


def main(system: Path, graph: Path, dev: Path, test: Path, out: Path) -> None:
    decode(networks := train(system, out), system, graph, {"dev": dev, "test": test}, out)
    command("compare", test, *(out / name / "test" for name in (*networks, "gmm")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name in ("system", "graph", "dev", "test", "out"):
        parser.add_argument(name, type=Path)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    main(**vars(parser.parse_args()))
