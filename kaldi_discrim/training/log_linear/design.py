"""Chooses a log-linear model's competing HMMs and classes, from the tree, the lexicon and the alignments."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from kaldi_discrim.arrays import Floats, Ints, ints
from kaldi_discrim.cache.corpus import Corpus
from kaldi_discrim.dirs.lang import Lang
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.tree import read_tree
from kaldi_discrim.io.files import load
from kaldi_discrim.io.text import read_symbols
from kaldi_discrim.lattice.batch import Lattices
from kaldi_discrim.lattice.contexts import with_contexts
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.model.gmm import Model
from kaldi_discrim.model.tree import PHONE, Tree
from kaldi_discrim.structured.describe import ByPhone, ByWord
from kaldi_discrim.structured.score_spaces import AppendedAll, Derivatives, Likelihood, MatchedContext, ScoreSpace
from kaldi_discrim.structured.tying import by_monophone, by_tree
from kaldi_discrim.training.log_linear.options import LogLinearOptions

MOST_WORDS = 300


def design(corpus: Corpus, model: Model, batches: Iterable[Lattices], options: LogLinearOptions) -> ByPhone | ByWord:
    """Builds the score space and its classes. `model` is the corpus's own, or one retrained from it."""
    tree, lang, name = load(corpus.model_dir.tree_path, read_tree), corpus.lang, options.score_space
    if not model.transitions.topology.is_plain:
        raise DiscrimError(f"{corpus.model_path} has states with no pdf, or with another for their self-loops")
    if name == "derivatives" and not model.gmms.is_diagonal:
        raise DiscrimError(f"--score-space derivatives needs diagonal covariances, which {corpus.model_path} lacks")
    triphones, counts = count_triphones(corpus, tree, batches)
    if name == "appended-words":
        return _by_word(lang, model, tree)

    space: ScoreSpace = Derivatives(model) if name == "derivatives" else Likelihood()
    if name == "appended-all":
        commonest_first = triphones[np.argsort(-counts, kind="stable")]
        _, firsts = np.unique(lang.phones.base[commonest_first[:, PHONE]], return_index=True)
        space = AppendedAll(model, tree, commonest_first[firsts])
    elif name == "matched-context":
        space = MatchedContext(model, tree, _competing_phones(lang, model))
    if options.tying == "tree":
        return ByPhone(model, tree, space, by_tree(model, tree, lang.phones, triphones, counts, options.min_count))
    return ByPhone(model, tree, space, by_monophone(lang.phones))


def count_triphones(corpus: Corpus, tree: Tree, batches: Iterable[Lattices]) -> tuple[Ints, Floats]:
    """Counts the triphones in the alignments, and checks that the tree gives each frame its aligned pdf."""
    transitions, counts = corpus.model.transitions, Counter[tuple[int, ...]]()
    for lattices in batches:
        graph, triphones = with_contexts(lattices.reference, lattices.segments)
        number, example = number_rows(triphones)
        of_frames = np.repeat(number, lattices.segments.length[graph.segment])
        pdfs = tree.pdfs(triphones[example], transitions.topology)[of_frames, transitions.source[lattices.alignment]]
        if tree.num_answers > transitions.num_pdfs or np.any(pdfs != transitions.pdf[lattices.alignment]):
            raise DiscrimError(f"{corpus.inputs.ali / 'tree'} does not give the pdfs of the alignments beside it")
        counts.update(dict(zip(map(tuple, triphones[example].tolist()), np.bincount(number).tolist(), strict=True)))
    counts.pop((0, 0, 0), None)
    return ints(list(counts)), np.array(list(counts.values()), np.float64)


def _competing_phones(lang: Lang, model: Model) -> Ints:
    """Lists each phone's competitors: every base phone in its word position. Silence competes with singletons."""
    known, bases = model.transitions.topology.entry_of_phone, lang.phones.names
    numbers = {name: number for name, number in read_symbols(lang.directory / "phones.txt").items() if number in known}
    plain = {bases[number]: number for number in sorted(numbers.values(), reverse=True)}
    competitors = np.zeros((max(known) + 1, len(plain)), np.int32)
    for name, number in numbers.items():
        place = name.removeprefix(bases[number]) or "_S"
        competitors[number] = [numbers.get(base, numbers.get(base + place, plain[base])) for base in sorted(plain)]
    return competitors


def _by_word(lang: Lang, model: Model, tree: Tree) -> ByWord:
    """Builds a score space over words, in which each word's HMM is its first pronunciation between pauses."""
    spoken = {word: each[0] for word, each in sorted(lang.lexicon.pronunciations.items()) if word and each[0]}
    if len(spoken) > MOST_WORDS:
        raise DiscrimError(
            f"{lang.directory} has {len(spoken):,} words, and --score-space appended-words takes at most {MOST_WORDS}"
        )
    pause = int(np.flatnonzero(lang.phones.is_silence)[1])
    strings = [ints([pause, *phones, pause]) for phones in spoken.values()]
    return ByWord(model, tree, lang.word_boundaries, ints(list(spoken)), strings)
