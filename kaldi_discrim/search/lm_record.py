"""A decode directory's note that its lattices hold the costs of another language model than their graph's.

Nothing in a lattice says which model's costs it holds, and taking out the wrong ones would go unnoticed. So the note
has what the right model gives for a few sentences.
"""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from kaldi_discrim.dirs.job_files import LATTICES
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.dirs.result import Result
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.io.files import digest, read_bytes
from kaldi_discrim.lm.interface import LanguageModel, sentence_cost

RECORD_FILE = "lm_costs.json"
VERSION = 1

_SENTENCES, _TOLERANCE = 50, 0.01

Record = list[tuple[list[int], float]]  # the words and the cost of each sentence


def write_record(out: Result, model: LanguageModel, hypotheses: Mapping[str, Sequence[str]], lang: Lang) -> None:
    sentences = ([lang.words.get(word, 0) for word in words] for words in islice(hypotheses.values(), _SENTENCES))
    costs = [(words, sentence_cost(model, words)) for words in sentences if all(words)]
    stored = {"version": VERSION, "lattices": digest(out.path(LATTICES.format(1))), "costs": costs}
    out.write(RECORD_FILE, json.dumps(stored).encode())


def read_record(directory: Path) -> Record | None:
    """Returns None if there is no note, or if it is about lattices that have been replaced."""
    if not (path := directory / RECORD_FILE).exists():
        return None
    try:
        stored = json.loads(read_bytes(path))
        if stored["version"] > VERSION:
            raise DiscrimError(f"{path} was written by a later release of kaldi-discrim")
        if stored["lattices"] != digest(directory / LATTICES.format(1)):
            return None
        return [([int(word) for word in words], float(cost)) for words, cost in stored["costs"]]
    except (ValueError, KeyError, TypeError):
        raise DiscrimError(f"{path} is damaged, so the lattices' language model is unknown. Decode again") from None


def agrees(model: LanguageModel, record: Record) -> bool:
    return all(math.isclose(sentence_cost(model, words), cost, abs_tol=_TOLERANCE) for words, cost in record)
