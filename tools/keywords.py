"""Turns the dataclasses of options into TypedDicts, for the `**options` of the Python interface. See make_docs.py."""

import textwrap
from dataclasses import Field
from types import NoneType
from typing import Any, get_args

from kaldi_discrim.adaptation.adapt import AdaptOptions
from kaldi_discrim.options import Options, as_sentence, type_of
from kaldi_discrim.recipe.options import BuildOptions
from kaldi_discrim.steps.align import AlignOptions
from kaldi_discrim.steps.decode import DecodeOptions
from kaldi_discrim.steps.make_denlats import DenlatOptions
from kaldi_discrim.steps.make_graph import MakeGraphOptions
from kaldi_discrim.steps.score import ScoreOptions
from kaldi_discrim.steps.train_from_model import PreparationOptions
from kaldi_discrim.training.settings import TrainOptions
from kaldi_discrim.update.reestimate import UpdateOptions

GROUPS: dict[str, list[type[Options]]] = {
    "AdaptKeywords": [AdaptOptions],
    "AlignKeywords": [AlignOptions],
    "BuildKeywords": [BuildOptions],
    "DecodeKeywords": [DecodeOptions],
    "DenlatKeywords": [DenlatOptions],
    "GraphKeywords": [MakeGraphOptions],
    "ScoreKeywords": [ScoreOptions],
    "TrainKeywords": [TrainOptions, PreparationOptions],
    "UpdateKeywords": [UpdateOptions],
}

HEAD = '''\
"""The types of each function's `**options`. Written by tools/make_docs.py: edit the dataclasses, not this file."""

# ruff: noqa: E501, RUF100
# fmt: off

from pathlib import Path
from typing import Literal, TypedDict
'''


def annotation(spec: Field[Any]) -> str:
    optional = NoneType in get_args(spec.type)
    if choices := spec.metadata["choices"]:
        kind = "Literal[" + ", ".join(f'"{choice}"' for choice in choices) + "]"
    elif type_of(spec) is str and optional:  # a file, a directory or a program
        kind = "str | Path"
    else:
        kind = type_of(spec).__name__
    return f"{kind} | None" if optional else kind


def entry(name: str, spec: Field[Any]) -> str:
    """Editors show the string that follows a key as its help."""
    meaning = textwrap.fill(f'"""{as_sentence(spec.metadata["help"])}."""', 116, break_on_hyphens=False)
    return textwrap.indent(f"{name}: {annotation(spec)}\n{meaning}\n", "    ")


def keywords_module() -> str:
    classes = []
    for name, groups in GROUPS.items():
        specs = {key: spec for group in groups for spec in group.specs() for key in (spec.keyword, *spec.aliases)}
        entries = (entry(key, specs[key].declared) for key in sorted(specs))
        classes.append(f"class {name}(TypedDict, total=False):\n" + "".join(entries))
    return "\n\n".join((HEAD, *classes))
