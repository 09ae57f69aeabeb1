"""Each criterion from its definition, by listing every path. It shares no code with the package's lattices."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from toy import PHONES, SILENCE, SPELLINGS


@dataclass(frozen=True)
class Path:
    words: tuple
    cost: float
    ids: tuple


def all_paths(lattice, state=None):
    for arc in np.flatnonzero(lattice.source == (lattice.start if state is None else state)):
        words = (int(lattice.word[arc]),) * int(lattice.word[arc] > 0)
        ids = tuple(lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]].tolist())
        for rest in [Path((), 0, ())] if lattice.target[arc] < 0 else all_paths(lattice, lattice.target[arc]):
            yield Path(words + rest.words, float(lattice.graph_cost[arc]) + rest.cost, ids + rest.ids)


def log_likelihoods(gmms, features):
    each = norm.logpdf(features[:, None], gmms.means, np.sqrt(gmms.variances)).sum(axis=2) + np.log(gmms.weights)
    return np.column_stack([logsumexp(part, axis=1) for part in np.split(each, gmms.offsets[1:-1], axis=1)])


def phones_of(toy, ids):
    """(phone, start, end) for each."""
    model, found, start, left = toy.transitions, [], 0, False
    for frame, step in enumerate(ids):
        left |= model.is_exit[step]
        if left and not (toy.reordered and frame + 1 < len(ids) and model.is_self_loop[ids[frame + 1]]):
            found.append((int(model.phone[step]), start, frame + 1))
            start, left = frame + 1, False
    return found


def base(phone):
    return None if phone == SILENCE else PHONES[phone][0]


def words_of(toy, words, ids):
    phones = phones_of(toy, ids)
    starts = [start for phone, start, _ in phones if PHONES[phone][-1] in "BS"]
    ends = [end for phone, _, end in phones if PHONES[phone][-1] in "ES"]
    return list(zip(words, starts, ends, strict=True))


def overlap_accuracy(spans, reference, insertion):
    """Povey 2004, eq. 7.14."""
    total = 0
    for label, start, end in spans:
        shares = [(max(0, min(end, b) - max(start, a)) / (b - a), label == other) for other, a, b in reference]
        total += max((share * (insertion + same) for share, same in shares), default=0) - insertion if label else 0
    return total


def edit_distance(hypothesis, slots, insertion=1):
    """A slot of the reference sausage is a set of labels. One that holds None may be skipped for nothing."""
    row = np.cumsum([0.0, *(None not in slot for slot in slots)])
    for label in hypothesis:
        previous, row = row, row + insertion
        for i, slot in enumerate(slots, 1):
            row[i] = min(row[i], previous[i - 1] + (label not in slot), row[i - 1] + (None not in slot))
    return row[-1]


def sausage(words):
    rows = [SPELLINGS[word] for word in words]
    return [{s[i] if i < len(s) else None for s in row} for row in rows for i in range(max(map(len, row)))]


def accuracy(toy, key, path, options):
    model, ids, truth = toy.transitions, np.array(path.ids), toy.alignments[key]
    silent, truly_silent = model.phone[ids] == SILENCE, model.phone[truth] == SILENCE
    same_pdf, insertion = model.pdf[ids] == model.pdf[truth], options.insertion_cost

    def labelled(string):
        def label(phone, start, end):
            pdfs = frozenset(model.pdf[list(string[start:end])].tolist()) if options.context_dependent else None
            return base(phone) and (base(phone), pdfs)

        return [(label(*span), *span[1:]) for span in phones_of(toy, string)]

    match options.criterion:
        case "mpfe":
            return np.sum(model.phone[ids] == model.phone[truth])
        case "smbr":
            return np.sum(same_pdf | silent & truly_silent if options.one_silence_class else same_pdf & ~silent)
        case "mpe":
            reference = [span for span in labelled(truth) if span[0] or options.reference_silence]
            return overlap_accuracy(labelled(path.ids), reference, insertion)
        case "mwe":
            return overlap_accuracy(words_of(toy, path.words, ids), words_of(toy, toy.text[key], truth), insertion)
        case "exact-mwe":
            return len(toy.text[key]) - edit_distance(path.words, [{word} for word in toy.text[key]], insertion)
        case "exact-mpe" if options.context_dependent:
            slots = [{label} for label, _, _ in labelled(truth) if label]
            return len(slots) - edit_distance([label for label, _, _ in labelled(path.ids) if label], slots, insertion)
        case "exact-mpe":
            slots = sausage(toy.text[key])
            return len(slots) - edit_distance([base(p) for p, _, _ in phones_of(toy, ids) if base(p)], slots, insertion)


def state_paths(model, phone, ids, frames):
    """Every string of that length through the HMM that `ids` takes, with self-loops first."""
    rows = np.flatnonzero(model.states[:, 0] == phone) if phone == SILENCE else np.unique(model.state[list(ids)])
    steps = [step for row in rows for step in range(model.first_id[row], model.first_id[row + 1])]
    strings = [(step,) for step in steps if model.source[step] == 0]
    for _ in range(frames - 1):
        strings = [(*s, step) for s in strings for step in steps if model.source[step] == model.target[s[-1]]]
    return [list(string) for string in strings if model.is_exit[string[-1]]]


def score(toy, key, path, scores, options, boost):
    model, ids = toy.transitions, np.array(path.ids)
    phones = phones_of(toy, path.ids)
    wrong = (model.phone[ids] != model.phone[toy.alignments[key]]) & (model.phone[ids] != SILENCE)
    total = boost * wrong.sum() - options.lm_scale * path.cost - options.phone_penalty * len(phones)
    if options.forward_backward == "fixed":
        return total + options.acwt * scores[np.arange(len(ids)), model.pdf[ids]].sum()

    full = options.forward_backward == "full-search"
    power, moves = (1, range(-options.time_margin, options.time_margin + 1)) if full else (1 / options.acwt, [0])
    reached = {0: total - options.lm_scale * model.graph_log_weight[ids].sum()}
    for phone, start, end in phones:
        ways = {}
        for (begin, so_far), move in product(reached.items(), moves if end < len(ids) else [0]):
            frames = np.arange(begin, end + move)
            if len(frames) and (end + move < len(ids) or end == len(ids)):
                each = [
                    options.acwt * scores[frames, model.pdf[s]].sum()
                    + options.lm_scale * model.graph_log_weight[s].sum()
                    for s in state_paths(model, phone, ids[start:end], len(frames))
                ]
                ways.setdefault(end + move, []).append(so_far + logsumexp([-1e9, *(power * np.array(each))]) / power)
        reached = {end: logsumexp(values) for end, values in ways.items()}
    return reached[len(ids)]


def objective(toy, key, scores, options):
    paths = list(all_paths(toy.lattices[key]))
    each = np.array([score(toy, key, path, scores, options, options.boost) for path in paths])
    if options.criterion in ("ml", "mmi", "h-criterion"):
        reference = score(toy, key, Path((), 0, tuple(toy.alignments[key])), scores, options, 0)
        return reference - {"ml": 0, "mmi": 1, "h-criterion": options.h}[options.criterion] * logsumexp(each)
    return np.exp(each - logsumexp(each)) @ [accuracy(toy, key, path, options) for path in paths]
