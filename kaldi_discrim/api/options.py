"""From a caller's keyword arguments to the options of a step."""

import os
from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.options import Options, check_type


def given(options: Mapping[str, object], *groups: type[Options]) -> dict[str, Any]:
    """With their names and types checked, and paths as strings, which is how they are stored and sent to jobs."""
    specs = {spec.name: spec for group in groups for spec in fields(group)}
    for name, value in options.items():
        if name not in specs:
            advice = "".join(f": did you mean {close}?" for close in get_close_matches(name, specs, n=1))
            raise ArgumentError(f"there is no option {name}{advice}")
        if value is not None:
            check_type(specs[name], value)
    return {name: _plain(value) for name, value in options.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") else value  # one of NumPy's numbers, as from a sweep
