"""Makes a lang directory from a lexicon, as utils/prepare_lang.sh does.

The lexicon is a Kaldi dict directory, or a file of words and their phones as Kaldi, CMUdict or Montreal Forced Aligner
spell them. Silence and the unknown word are added unless it has its own.
"""

from collections.abc import Sequence

from kaldi_discrim.cli.arguments import Parser
from kaldi_discrim.cli.terminal import Terminal
from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.steps.prepare_lang import PrepareLangOptions, prepare_lang


def parser() -> Parser:
    result = Parser("prepare-lang", __doc__, "lexicon", "lang-dir", main=("oov", "phone_symbol_table"))
    result.add_options("lang", PrepareLangOptions)
    return result


def main(arguments: Sequence[str]) -> None:
    if any(argument.replace("_", "-").partition("=")[0] == "--unk-fst" for argument in arguments):
        raise ArgumentError("--unk-fst is not supported. Use utils/prepare_lang.sh, whose result every command takes")
    paths, given = parser().parse_paths(arguments)
    prepare_lang(paths["lexicon"], paths["lang-dir"], PrepareLangOptions.of(given), Terminal())
