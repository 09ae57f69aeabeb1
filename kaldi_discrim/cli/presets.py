"""--preset for the commands that do one part of a training iteration."""

from collections.abc import Collection
from typing import Any

from kaldi_discrim.training.settings import preset_values


def chosen_options(given: dict[str, Any], names: Collection[str], presets: Collection[str]) -> dict[str, Any]:
    """Returns the values of the options `names`. Options that were given override those of --preset."""
    values = {**preset_values(given["preset"], presets), **given} if "preset" in given else given
    return {name: values[name] for name in names if name in values}
