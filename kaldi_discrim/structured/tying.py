"""Which phones share weights: all the versions of a phone, or the leaves of a tree over whole models (section 4)."""

from dataclasses import dataclass

import numpy as np

from kaldi_discrim._kernels.sparse import sum_by_index
from kaldi_discrim.arrays import Floats, Ints, in_blocks, ints, row_of
from kaldi_discrim.lattice.phone_models import number_rows
from kaldi_discrim.model.gmm import Gmms, Model
from kaldi_discrim.model.phones import PhoneSet
from kaldi_discrim.model.transitions import NO_PDF, Topology
from kaldi_discrim.model.tree import LEAF, LEFT, PHONE, RIGHT, Node, Tree


@dataclass(frozen=True, eq=False)
class Tying:
    """Maps triphones to the classes that share weights.

    The tree of classes is asked about each HMM's commonest triphone, so that it never splits an HMM. Otherwise it would
    intersect with the HMMs' own tree, into far more pairs of HMM and weights than the data can train.
    """

    classes: Tree
    labels: Ints  # that triphone for each model that training saw; none if contexts do not matter

    def __call__(self, triphones: Ints, tree: Tree, topology: Topology) -> Ints:
        number, example = number_rows(triphones)
        asked, seen = triphones[example], len(self.labels)
        if seen:
            model, _ = number_rows(tree.pdfs(np.vstack((self.labels, asked)), topology))
            label = np.full(model.max() + 1, -1)
            label[model[:seen]] = np.arange(seen)
            asked = np.where(label[model[seen:], None] >= 0, self.labels[label[model[seen:]]], asked)
        return np.maximum(self.classes(asked), 0)[number]


def by_monophone(phones: PhoneSet) -> Tying:
    bases, number = np.unique(phones.base[1:], return_inverse=True)
    root = Node(PHONE, children=dict(enumerate((1 + number).tolist(), 1)))
    return Tying(Tree.of([root, *(Node(LEAF, leaf) for leaf in range(len(bases)))]), np.zeros((0, 3), np.int32))


def by_tree(model: Model, tree: Tree, phones: PhoneSet, triphones: Ints, counts: Floats, min_count: float) -> Tying:
    """Splits each phone's models by the questions of the HMMs' own tree, while each side has `min_count` examples."""
    pdfs = tree.pdfs(triphones, model.transitions.topology)
    number, _ = number_rows(pdfs)
    commonest = np.lexsort((-counts, number))[np.searchsorted(np.sort(number), np.arange(number.max() + 1))]
    labels, pdfs, counts = triphones[commonest], pdfs[commonest], sum_by_index(number, counts, len(commonest))
    sums = counts[:, None, None, None] * _moments(model.gmms)[pdfs]
    questions = [(key, asked) for key in (LEFT, PHONE, RIGHT) for asked in tree.questions()]
    answers = np.array([np.isin(labels[:, key], asked) for key, asked in questions]).reshape(-1, len(labels))

    nodes, leaves = [Node(PHONE)], 0

    def grow(members: np.ndarray) -> int:
        nonlocal leaves
        nodes.append(node := Node())
        place, best = len(nodes) - 1, _best_question(answers[:, members], counts[members], sums[members], min_count)
        if best is None:
            node.otherwise, leaves = leaves, leaves + 1
        else:
            (node.key, asked), yes = questions[best], answers[best, members]
            node.children = dict.fromkeys(asked, grow(members[yes]))
            node.otherwise = grow(members[~yes])
        return place

    roots = {base: grow(np.flatnonzero(phones.base[labels[:, PHONE]] == base)) for base in np.unique(phones.base[1:])}
    nodes[0].children = {phone: roots[base] for phone, base in enumerate(phones.base[1:], 1)}
    return Tying(Tree.of(nodes), ints(labels))


def _moments(gmms: Gmms) -> Floats:
    """Returns each pdf's mean and mean square, with a last row for NO_PDF."""
    moments, pdf = np.zeros((gmms.num_pdfs + 1, 2, gmms.dim)), row_of(gmms.offsets)
    moments[NO_PDF, 1] = 1
    for rows in in_blocks(gmms.num_gaussians):
        means, covariances = gmms.in_feature_space(rows)
        both = np.stack((means, means**2 + np.diagonal(covariances, axis1=1, axis2=2)), axis=1)
        np.add.at(moments, pdf[rows], gmms.weights[rows, None, None] * both)
    return moments


def _best_question(answers: np.ndarray, counts: Floats, sums: Floats, min_count: float) -> int | None:
    """Returns the question with the best likelihood, under one Gaussian for each state on each side.

    Returns None if no question leaves `min_count` examples on both sides.
    """
    yes_count, total = answers @ counts, counts.sum()
    allowed = np.flatnonzero(np.minimum(yes_count, total - yes_count) >= max(min_count, 1))
    if len(allowed) == 0:
        return None

    def cost(count: Floats, summed: Floats) -> Floats:
        means, squares = np.moveaxis(summed / count[:, None, None, None], 2, 0)
        return count * np.log(np.maximum(squares - means**2, 1e-10)).sum(axis=(1, 2))

    yes = np.tensordot(answers[allowed], sums, 1)
    costs = cost(yes_count[allowed], yes) + cost(total - yes_count[allowed], sums.sum(axis=0) - yes)
    return int(allowed[costs.argmin()])
