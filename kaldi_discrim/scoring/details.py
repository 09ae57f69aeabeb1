"""Where the errors are, in the files and layouts of the wer_details folder that Kaldi's scoring writes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from kaldi_discrim._kernels.oracle import closest_words
from kaldi_discrim.arrays import ints
from kaldi_discrim.dirs.data import DataDirectory
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import BadUtterance
from kaldi_discrim.io.reader import encode
from kaldi_discrim.lattice.arcs import forward_backward_of
from kaldi_discrim.lattice.lattice import Lattice
from kaldi_discrim.scoring.best_paths import ErrorsAtWeights
from kaldi_discrim.scoring.references import References, ScoredHypotheses
from kaldi_discrim.scoring.wer import WordErrors

Edit = tuple[str, str, str]  # its kind, the reference's word and the hypothesis's

_KINDS = {"C": "correct", "S": "substitution", "I": "insertion", "D": "deletion"}
_NO_WORD = "***"
_NOISE = re.compile(r"\[.*\]|<.*>|!SIL")  # as in score_kaldi_cer.sh, such a word is one character
_COLUMNS = "#SENT", "#WORD", "Corr", "Sub", "Ins", "Del", "Err", "S.Err"
_MAX_ORACLE_CELLS = 1 << 26  # of four bytes


def detail_files(
    best: ErrorsAtWeights,
    references: References,
    data: DataDirectory,
    lang: Lang,
    lattices: Iterable[tuple[str, Lattice]],
) -> dict[str, bytes]:
    """Returns the contents of each file, by its name."""
    scored = best.scored
    edits = {key: align_text(scored.references[key], words) for key, words in scored.hypotheses.items()}
    oracle = _oracle(scored, references, lang, lattices)
    texts = {
        "summary": f"{scored.report()}{character_errors(scored).line('%CER')}\n{oracle}\n",
        "per_utt": "".join(_per_utterance(key, each) for key, each in edits.items()),
        "per_spk": _per_speaker(edits, data.by_speaker(edits)),
        "ops": _operations(Counter(edit for each in edits.values() for edit in each)),
        "lmwt": f"{best.lmwt:g}\n",
        "wip": f"{best.word_penalty}\n",
    }
    return {name: encode(text) for name, text in texts.items()}


def align_text(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Edit]:
    """Aligns two sentences with the fewest errors. It breaks ties as Kaldi's align-text does, and not compute-wer."""
    ids: dict[str, int] = {}
    said, heard = (ints([ids.setdefault(word, len(ids)) for word in words]) for words in (reference, hypothesis))
    errors = steps = np.arange(len(heard) + 1)
    moves = [b"I" * len(steps)]  # the last edit of each pair of prefixes
    for word in said:
        deleted, paired = errors + 1, np.concatenate((errors[:1] + 2, errors[:-1] + (heard != word)))
        errors = np.minimum.accumulate(np.minimum(deleted, paired) - steps) + steps
        moves.append(np.where(paired == errors, b"S", np.where(deleted == errors, b"D", b"I")).tobytes())

    edits, i, j = [], len(said), len(heard)
    while i or j:
        kind = chr(moves[i][j])
        i, j = i - (kind != "I"), j - (kind != "D")
        pair = _NO_WORD if kind == "I" else reference[i], _NO_WORD if kind == "D" else hypothesis[j]
        edits.append(("C" if kind == "S" and pair[0] == pair[1] else kind, *pair))
    return edits[::-1]


def character_errors(scored: ScoredHypotheses) -> WordErrors:
    """Spaces are not counted."""

    def characters(sentences: Mapping[str, list[str]]) -> list[list[str]]:
        return [
            [c for word in words for c in ([word] if _NOISE.search(word) else word)] for words in sentences.values()
        ]

    return WordErrors.count(characters(scored.references), characters(scored.hypotheses))


def oracle_words(lattice: Lattice, reference: Sequence[int]) -> list[int]:
    """Returns the words of the path with the fewest errors, as lattice-oracle does. A negative id matches no word."""
    graph = forward_backward_of(lattice, 0)[1].graph
    if graph.num_nodes * len(reference) > _MAX_ORACLE_CELLS:
        raise BadUtterance("it is too long to search for its oracle path")
    return list(closest_words(graph.num_nodes, graph.source, graph.target, graph.word, ints(reference)).tolist())


def _oracle(
    scored: ScoredHypotheses, references: References, lang: Lang, lattices: Iterable[tuple[str, Lattice]]
) -> str:
    """Returns a line with the fewest errors that any choice of paths has."""
    if references.hyp_filter:
        return "There is no oracle error rate, since the lattices' words cannot be filtered."
    closest = dict(scored.hypotheses)
    for key, lattice in lattices:
        if key in closest:
            try:
                words = oracle_words(lattice, [lang.vocabulary.get(word, -1) for word in scored.references[key]])
            except BadUtterance as reason:
                return f"There is no oracle error rate, because of {key}: {reason}."
            closest[key] = lang.spell(words)
    return references.score(closest).errors.line("%ORACLE")


def _per_utterance(key: str, edits: list[Edit]) -> str:
    widths, counts = [max(map(len, edit)) for edit in edits], Counter(kind for kind, _, _ in edits)
    lines = [
        f"{name:<3}  " + "  ".join(_centred(edit[row], width) for edit, width in zip(edits, widths, strict=True))
        for name, row in (("ref", 1), ("hyp", 2), ("op", 0))
    ]
    lines.append("#csid " + " ".join(str(counts[kind]) for kind in _KINDS))
    return "".join(f"{key} {line}\n" for line in lines)


def _centred(word: str, width: int) -> str:
    return word.ljust((width + len(word)) // 2).rjust(width)


def _per_speaker(edits: Mapping[str, list[Edit]], speakers: Mapping[str, list[str]]) -> str:
    """Each speaker has a row of counts, `raw`, and one of percentages, `sys`."""
    rows: list[tuple[str, ...]] = [("SPEAKER", "id", *_COLUMNS)]
    for speaker, keys in [*sorted(speakers.items()), ("SUM", list(edits))]:
        counts = Counter(kind for key in keys for kind, _, _ in edits[key])
        words, wrong = counts.total() - counts["I"], sum(any(edit[0] != "C" for edit in edits[key]) for key in keys)
        by_kind = [*(counts[kind] for kind in _KINDS), counts.total() - counts["C"]]
        shares = [*(100 * count / max(words, 1) for count in by_kind), 100 * wrong / len(keys)]
        rows.append((speaker, "raw", *map(str, (len(keys), words, *by_kind, wrong))))
        rows.append((speaker, "sys", str(len(keys)), str(words), *(f"{share:.2f}" for share in shares)))
    width = max(15, *(len(row[0]) for row in rows))
    return "".join(f"{row[0]:<{width}} {row[1]:<3}{''.join(f' {cell:>10}' for cell in row[2:])}\n" for row in rows)


def _operations(counts: Counter[Edit]) -> str:
    """Lists the edits of each kind, the commonest first."""
    rows = sorted((_KINDS[kind], -count, said, heard) for (kind, said, heard), count in counts.items())
    width = max((len(word) for row in rows for word in row[2:]), default=0)
    return "".join(f"{kind:<13} {said:>{width}}    {heard:>{width}} {-n:>5}\n" for kind, n, said, heard in rows)
