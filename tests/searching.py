"""What the tests of make-graph, align, make-denlats and decode share."""

import math
from pathlib import Path

import numpy as np

import kaldi_discrim as kd
from kaldi_discrim.io.text import read_mapping


def write_mapping(path, table):
    Path(path).write_text("".join(f"{key} {value}\n" for key, value in table.items()))


def subset(source, target, step):
    """Writes a data directory with one in every `step` utterances, and returns their ids."""
    source, target = Path(source), Path(target)
    target.mkdir(parents=True)
    keys = list(read_mapping(source / "feats.scp"))[::step]
    for name in ("feats.scp", "text", "utt2spk"):
        table = read_mapping(source / name)
        write_mapping(target / name, {key: table[key] for key in keys})
    speakers = {}
    for key, speaker in read_mapping(target / "utt2spk").items():
        speakers.setdefault(speaker, []).append(key)
    write_mapping(target / "spk2utt", {speaker: " ".join(own) for speaker, own in speakers.items()})
    write_mapping(target / "cmvn.scp", {k: v for k, v in read_mapping(source / "cmvn.scp").items() if k in speakers})
    return keys


def speakers_subset(source, target, count):
    """Writes a data directory with all the utterances of the first few speakers, and returns those speakers."""
    source, target = Path(source), Path(target)
    target.mkdir(parents=True)
    speakers = dict(list(read_mapping(source / "spk2utt").items())[:count])
    kept = {*speakers, *" ".join(speakers.values()).split()}
    for name in ("feats.scp", "text", "utt2spk", "spk2utt", "cmvn.scp"):
        write_mapping(target / name, {key: value for key, value in read_mapping(source / name).items() if key in kept})
    return list(speakers)


def transforms_in(directory):
    paths = sorted(Path(directory).glob("trans.*"))
    return {speaker: matrix for path in paths for speaker, matrix in kd.read_features(f"ark:{path}")}


def transform_distance(ours, theirs):
    """Over the speakers of `ours`, as a share of how far theirs are from the identity."""
    ours, theirs = transforms_in(ours), transforms_in(theirs)
    ours, theirs = np.array(list(ours.values())), np.array([theirs[speaker] for speaker in ours])
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs - np.eye(*theirs.shape[1:]))


def entries(directory, kind):
    """All of a directory's "ali" or "lat" archives, as a dict."""
    read = kd.read_alignments if kind == "ali" else kd.read_lattices
    return {key: value for path in sorted(Path(directory).glob(f"{kind}.*.gz")) for key, value in read(f"ark:{path}")}


def contents(directory):
    """A result's files, without its logs and its hidden bookkeeping."""
    files = {str(path.relative_to(directory)): path for path in Path(directory).rglob("*") if path.is_file()}
    return {
        name: path.read_bytes()
        for name, path in files.items()
        if not {"log"} & {*name.split("/")} and "/." not in f"/{name}"
    }


def share_of_same_pdfs(ours, theirs, model):
    """Over the frames of `ours`."""
    pdf, ours, theirs = kd.load_model(model).transitions.pdf, entries(ours, "ali"), entries(theirs, "ali")
    return np.concatenate([pdf[ids] == pdf[theirs[key]] for key, ids in ours.items()]).mean()


def word_sequences(lattice, acwt, beam):
    """The cost of each that is within `beam` of the best. The lattice must have one path for each."""
    costs, leaving = lattice.graph_cost + acwt * lattice.acoustic_cost.astype(float), {}
    for arc, state in enumerate(lattice.source.tolist()):
        leaving.setdefault(state, []).append((int(lattice.target[arc]), int(lattice.word[arc]), costs[arc]))
    known = {-1: 0.0}

    def rest(state):
        if state not in known:
            known[state] = min((cost + rest(to) for to, _, cost in leaving.get(state, ())), default=math.inf)
        return known[state]

    found, limit, pending = {}, rest(lattice.start) + beam, [(lattice.start, (), 0.0)]
    while pending:
        state, words, total = pending.pop()
        if state == -1:
            assert words not in found
            found[words] = total
        for to, word, cost in leaving.get(state, ()):
            if total + cost + rest(to) <= limit:
                pending.append((to, (*words, word) if word else words, total + cost))
    return found


def assert_same_lattices(ours, theirs, acwt=0.1, beam=3, tolerance=0.02):
    """Returns the largest difference in the cost of a word sequence within `beam`."""
    assert ours.keys() == theirs.keys()
    differences = []
    for key in ours:
        for one, other in ((ours[key], theirs[key]), (theirs[key], ours[key])):
            near, wider = word_sequences(one, acwt, beam), word_sequences(other, acwt, beam + 0.5)
            assert near.keys() <= wider.keys(), key
            differences += [abs(cost - wider[words]) for words, cost in near.items()]
    assert max(differences) < tolerance
    return max(differences)
