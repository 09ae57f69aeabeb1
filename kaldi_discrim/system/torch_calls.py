"""Runs a stored network's calls. Only a system that has a network imports this, and with it PyTorch."""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch

from kaldi_discrim.arrays import Floats32
from kaldi_discrim.errors import DiscrimError
from kaldi_discrim.formats.network import StoredNetwork

# What a network does with sizes and with tuples of tensors. All else is one of PyTorch's own operators, in `aten`.
_ON_SIZES: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "floordiv", "truediv", "mod", "neg", "pow")},
    **{"getitem": operator.getitem, "ceil": math.ceil, "floor": math.floor, "trunc": math.trunc},
    **{"sym_min": min, "sym_max": max, "sym_int": int, "sym_float": float},
}
_ON_FILES = "from_file", "save"


class Calls:
    """Threads may share it."""

    def __init__(self, network: StoredNetwork) -> None:
        self._network, self._weights = network, [torch.tensor(array) for array in network.weights]
        self._operators = [_operator(call.operator) for call in network.calls]
        last_use = {value: at for at, call in enumerate(network.calls) for value in _values_in(list(call[1:]))}
        self._spent: list[list[int]] = [[] for _ in network.calls]  # the values that nothing needs after each call
        for value in last_use.keys() - {network.output}:
            self._spent[last_use[value]].append(value)

    def __call__(self, features: Floats32) -> Floats32:
        values: list[Any] = [*self._weights, torch.tensor(features)[None]]
        with torch.inference_mode(), _one_thread():
            for function, call, spent in zip(self._operators, self._network.calls, self._spent, strict=True):
                keywords = {name: _filled(each, values) for name, each in call.keywords.items()}
                values.append(function(*_filled(call.arguments, values), **keywords))
                for value in spent:
                    values[value] = None
            return np.asarray(values[self._network.output][0].float())


def _operator(name: str) -> Callable[..., Any]:
    if name in _ON_SIZES:
        return _ON_SIZES[name]
    with suppress(ValueError, AttributeError):
        library, function, overload = name.split(".")
        if (
            library == "aten"
            and function not in _ON_FILES
            and overload in getattr(torch.ops.aten, function).overloads()
        ):
            return getattr(getattr(torch.ops.aten, function), overload)
    raise DiscrimError(f"it calls {name}, which is not among the tensor operators of PyTorch {torch.__version__}")


def _values_in(argument: Any) -> Iterator[int]:
    if isinstance(argument, dict) and isinstance(argument.get("value"), int):
        yield argument["value"]
    elif isinstance(argument, list | dict):
        for each in argument.values() if isinstance(argument, dict) else argument:
            yield from _values_in(each)


def _filled(argument: Any, values: list[Any]) -> Any:
    if isinstance(argument, dict):
        return values[argument["value"]] if "value" in argument else getattr(torch, argument["torch"])
    return [_filled(each, values) for each in argument] if isinstance(argument, list) else argument


@contextmanager
def _one_thread() -> Iterator[None]:
    """We have threads of our own, and PyTorch's would make the order of its sums depend on the number of cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
