"""A random Kaldi experiment, small enough for every path of every lattice to be listed."""

from itertools import pairwise, product

import kaldifst
import kaldiio
import numpy as np

from kaldi_discrim.arrays import ints, offsets_of
from kaldi_discrim.formats.alignment import write_alignment
from kaldi_discrim.formats.lattice import write_lattice
from kaldi_discrim.formats.model import save_model
from kaldi_discrim.io.tables import write_table
from kaldi_discrim.lattice.lattice import FINAL, Lattice
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.transitions import NO_PDF, HmmState, Topology, TransitionModel

PHONES = ["<eps>", "SIL", *(f"{base}_{place}" for base in "abc" for place in "BEIS")]
SPELLINGS = {1: ["a"], 2: ["ab", "c"], 3: ["ba"], 4: ["cab", "cb"], 5: ["b"], 6: ["ab"]}
SILENCE, WORD_FRAMES, DIM = 1, 7, 3
PRONUNCIATION_COST = 0.25


def pronounce(spelling):
    places = "S" if len(spelling) == 1 else "B" + "I" * (len(spelling) - 2) + "E"
    return [PHONES.index(f"{base}_{place}") for base, place in zip(spelling, places, strict=True)]


def hmm(*targets):
    states = [HmmState(i, i, tuple((to, 1 / len(ways)) for to in ways)) for i, ways in enumerate(targets)]
    return (*states, HmmState(NO_PDF, NO_PDF, ()))


def make_lattice(arcs, start=0):
    """From rows of (source, target, word, cost, transition-ids)."""
    source, target, word, cost, strings = zip(*arcs, strict=True)
    costs = np.array(cost, np.float32)
    offsets, ids = offsets_of([len(string) for string in strings]), ints([i for string in strings for i in string])
    states = max(*source, *target) + 1
    return Lattice(states, start, ints(source), ints(target), ints(word), costs, 0 * costs, offsets, ids)


class Toy:
    """Speech phones have two states, or one. Silence can skip a state and go back to its first."""

    def __init__(self, directory, seed, *, reordered=True, one_state=False, disjoint=False, silence=True, words=3):
        self.rng, self.directory = np.random.default_rng(seed), directory
        self.reordered, self.silence, self.num_words = reordered, silence, words
        speech = hmm((0, 1)) if one_state else hmm((0, 1), (1, 2))
        topology = Topology((hmm((0, 1, 2), (0, 1, 2), (2, 3)), speech), {p: int(p > 1) for p in range(1, len(PHONES))})
        states = [(1, state, state, state) for state in range(3)]
        for phone, state, version in product(range(2, len(PHONES)), range(len(speech) - 1), range(2)):
            pdf = 3 + (((phone - 2) // 4) * (len(speech) - 1) + state) * 2 + version
            states.append((phone, state, pdf, pdf))
        ways = [len(topology.of(phone)[state].transitions) for phone, state, _, _ in states]
        log_probs = np.log(np.concatenate([[1], *(self.rng.dirichlet([8] * count) for count in ways)]))
        self.transitions = TransitionModel(topology, ints(states), log_probs.astype(np.float32))
        sizes = self.rng.integers(1, 4, self.transitions.num_pdfs)
        weights = np.concatenate([self.rng.dirichlet([5] * size) for size in sizes])
        shape = len(weights), DIM
        gmms = Gmms(offsets_of(sizes), weights, self.rng.normal(size=shape), self.rng.uniform(0.6, 2, shape))
        self.model = Model(self.transitions, gmms.as_stored())

        self.keys = [f"utt{i}" for i in range(3)]
        self.features = {key: self.rng.normal(size=(words * WORD_FRAMES, DIM)).astype(np.float32) for key in self.keys}
        self.text, self.alignments, self.lattices = {}, {}, {}
        for key in self.keys:
            spoken = [self.word(WORD_FRAMES) for _ in range(words)]
            self.text[key] = [word for word, _ in spoken if word]
            self.alignments[key] = ints([i for _, string in spoken for i in string])
            self.lattices[key] = self.disjoint_lattice() if disjoint else self.tangled_lattice(spoken)
        self.paths = [directory / name for name in ("data", "lang", "ali", "lats")]
        self.write()

    def phone(self, phone, frames):
        """A random path through a random version of the phone."""
        model, version = self.transitions, self.rng.integers(2)
        while True:
            ids, state, loops = [], 0, []
            while state < len(model.topology.of(phone)) - 1 and len(ids) <= frames:
                row = np.flatnonzero((model.states[:, 0] == phone) & (model.states[:, 1] == state))[-version]
                step = self.rng.integers(model.first_id[row], model.first_id[row + 1])
                if model.target[step] == state:
                    loops.append(step)
                else:
                    ids += [step, *loops] if self.reordered else [*loops, step]
                    state, loops = model.target[step], []
            if len(ids) == frames and model.is_exit[ids].any():
                return ids

    def word(self, frames):
        word = int(self.rng.integers(not self.silence, len(SPELLINGS) + 1))
        phones = pronounce(self.rng.choice(SPELLINGS[word])) if word else [SILENCE]
        lengths = 2 + self.rng.multinomial(frames - 2 * len(phones), [1 / len(phones)] * len(phones))
        return word, [i for phone, length in zip(phones, lengths, strict=True) for i in self.phone(phone, length)]

    def disjoint_lattice(self, count=5):
        """An N-best list."""
        arcs, states = [], iter(range(1, 1000))
        for _ in range(count):
            chain = [0, *(next(states) for _ in range(self.num_words))]
            shifts = [0, *self.rng.integers(0, 2, self.num_words - 1), 0]
            for (source, target), (early, late) in zip(pairwise(chain), pairwise(shifts), strict=True):
                word, string = self.word(WORD_FRAMES + late - early)
                arcs.append((source, target, word, self.rng.random(), string))
            arcs.append((chain[-1], FINAL, 0, 0, []))
        return make_lattice(arcs)

    def tangled_lattice(self, spoken):
        """Arcs that straddle words and phones, with empty arcs, a dead end, final strings and shuffled states."""
        rng, count = self.rng, self.num_words
        arcs, states = [], iter(range(count + 1, 10**6))
        for at in range(count):
            competitors = [self.word(WORD_FRAMES) for _ in range(2)] + [spoken[at]] * (rng.random() < 0.7)
            for word, string in competitors:
                middle, cut = next(states), rng.integers(WORD_FRAMES + 1)
                early = at % 2 == 0 if rng.random() < 0.5 else rng.random() < 0.5
                arcs.append((at, middle, word * early, rng.random(), string[:cut]))
                arcs.append((middle, at + 1, word * (not early), rng.random(), string[cut:]))
        for state in range(1, count):  # join the arcs on both sides of a word boundary, where one has no label
            entering, leaving = [arc for arc in arcs if arc[1] == state], [arc for arc in arcs if arc[0] == state]
            for first in entering:
                if not any(first[2] and second[2] for second in leaving):
                    arcs.remove(first)
                    arcs += [(first[0], b[1], first[2] + b[2], first[3] + b[3], first[4] + b[4]) for b in leaving]
        arcs = [(a, FINAL if b == count and not word else b, word, *rest) for a, b, word, *rest in arcs]
        arcs += [(count, FINAL, 0, rng.random(), []), (0, next(states), 1, 0, spoken[0][1][:2])]
        names = [*rng.permutation(next(states)), FINAL]
        return make_lattice(
            [(names[a], names[b], *rest) for a, b, *rest in (arcs[i] for i in rng.permutation(len(arcs)))], names[0]
        )

    def write(self):
        data, lang, ali, lats = self.paths
        lexicon = [(word, pronounce(spelling)) for word, spellings in SPELLINGS.items() for spelling in spellings]
        places = {"B": "begin", "E": "end", "I": "internal", "S": "singleton", "L": "nonword"}
        files = {
            data / "text": [" ".join([key, *(f"W{word}" for word in words)]) for key, words in self.text.items()],
            data / "utt2spk": [f"{key} {key}" for key in self.keys],
            lang / "phones.txt": [f"{name} {number}" for number, name in enumerate(PHONES)],
            lang / "words.txt": ["<eps> 0", *(f"W{word} {word}" for word in SPELLINGS)],
            lang / "phones/silence.csl": [SILENCE],
            lang / "phones/word_boundary.int": [f"{i} {places[name[-1]]}" for i, name in enumerate(PHONES) if i],
            lang / "phones/align_lexicon.int": [
                " ".join(map(str, (word, word, *phones))) for word, phones in [(0, [SILENCE]), *lexicon]
            ],
            ali / "cmvn_opts": ["--norm-means=false"],
            ali / "delta_opts": ["--delta-order=0"],
            ali / "tree": [],
            lats / "num_jobs": [1],
        }
        for path, lines in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(f"{line}\n" for line in lines))
        kaldiio.save_ark(str(data / "feats.ark"), self.features, str(data / "feats.scp"))
        save_model(ali / "final.mdl", self.model)
        write_table(ali / "ali.1.gz", self.alignments.items(), write_alignment)
        write_table(lats / "lat.1.gz", self.lattices.items(), write_lattice)

        lines, states = [f"0 0 {SILENCE} 0 0"], iter(range(1, 100))
        for word, phones in lexicon:
            chain = [0, *(next(states) for _ in phones[1:]), 0]
            for i, ((a, b), phone) in enumerate(zip(pairwise(chain), phones, strict=True)):
                lines.append(f"{a} {b} {phone} {word * (i == 0)} {PRONUNCIATION_COST * (i == 0)}")
        kaldifst.compile("\n".join([*lines, "0"])).write(str(lang / "L.fst"))
