"""Builds HCLG.fst, the decoding graph, as utils/mkgraph.sh does.

It depends on the model's tree and transitions only, so one graph serves a model before and after training.
An ARPA file may be of any size. A large one is pruned for the graph, and kept whole beside it, for decode.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.steps.make_graph import MakeGraphOptions, make_graph


def parser() -> Parser:
    result = Parser("make-graph", __doc__, "lang", "model-dir", "graph-dir", main=("lm",))
    result.add_options("graph", MakeGraphOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    paths, given = parser().parse_paths(arguments)
    make_graph(paths["lang"], paths["model-dir"], paths["graph-dir"], MakeGraphOptions.of(given), Terminal())
