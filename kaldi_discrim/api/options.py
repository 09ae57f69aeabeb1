"""Converts a caller's keyword arguments to the options of a step."""

import os
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any

from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.options import Options, check_type


def given(options: Mapping[str, object], *groups: type[Options]) -> dict[str, Any]:
    """Checks names and types, resolves aliases, and turns paths into strings, which is how options are stored."""
    specs = {name: spec for group in groups for spec in group.specs() for name in (spec.keyword, *spec.aliases)}
    for name, value in options.items():
        if name not in specs:
            advice = "".join(f": did you mean {close}?" for close in get_close_matches(name, specs, n=1))
            raise ArgumentError(f"there is no option {name}{advice}")
        if value is not None:
            check_type(specs[name].declared, value, name)
    return {specs[name].keyword: _plain(value) for name, value in options.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") else value  # one of NumPy's numbers, as from a sweep
