"""Turns a module into the calls that a `StoredNetwork` holds, by torch.export."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor, fx, nn
from torch.overrides import TorchFunctionMode

from kaldi_discrim.errors import ArgumentError
from kaldi_discrim.formats.network import Call

_CHECKS = "aten._assert", "aten.sym_constrain"  # of the example's types and sizes, which torch.export adds
_RECURRENT = torch.lstm, torch.gru, torch.rnn_tanh, torch.rnn_relu
_OPTIONS = "bool has_biases, int num_layers, float dropout, bool train, bool bidirectional, bool batch_first"


def traced(network: nn.Module, example: Tensor) -> tuple[list[np.ndarray], list[Call], int]:
    """Returns the weights, the calls and the number of the output. The example's second dimension may vary."""
    try:
        with warnings.catch_warnings(), _WholeRecurrences():
            warnings.filterwarnings("ignore", "The tensor attributes")  # of PyTorch's own recurrent layers
            program = torch.export.export(network, (example,), dynamic_shapes=({1: torch.export.Dim.AUTO},))
    except Exception as fault:
        why = str(fault).strip().partition("\n")[0]
        raise ArgumentError(f"torch.export of PyTorch {torch.__version__} cannot trace the network: {why}") from fault
    for node in list(program.graph.nodes):
        if str(node.target).startswith(_CHECKS):
            program.graph.erase_node(node)
    program.graph.eliminate_dead_code()
    *nodes, output = program.graph.nodes
    number = {node: place for place, node in enumerate(nodes)}

    def stored(argument: Any) -> Any:
        if isinstance(argument, fx.Node):
            return {"value": number[argument]}
        if isinstance(argument, torch.dtype | torch.layout | torch.memory_format):
            return {"torch": str(argument).removeprefix("torch.")}
        if isinstance(argument, list | tuple):
            return [stored(each) for each in argument]
        return "cpu" if isinstance(argument, torch.device) else argument

    tensors, inputs = program.state_dict | program.constants, program.graph_signature.input_specs
    weights = [tensors[each.target].detach().numpy() for each in inputs[:-1]]
    calls = [
        Call(_name(node), stored(node.args), {key: stored(each) for key, each in node.kwargs.items()})
        for node in nodes[len(inputs) :]
    ]
    return weights, calls, number[output.args[0][-1]]


def _name(node: fx.Node) -> str:
    if node.op != "call_function":
        raise ArgumentError("the network cannot be saved with torch.cond, autocast or the like in it. Take that out")
    if hasattr(node.target, "overloadpacket"):
        return str(node.target).replace("kaldi_discrim.", "aten.")
    return str(getattr(node.target, "__name__", node.target))


class _WholeRecurrences(TorchFunctionMode):
    """torch.export unrolls a recurrent layer to find its shape, which fixes the length. So it gets a stand-in."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return (_stand_in(func.__name__) if func in _RECURRENT else func)(*args, **kwargs or {})


@cache
def _stand_in(name: str) -> Callable[..., Any]:
    """Defines an operator that has the name and the shapes of one of PyTorch's."""
    state, results = ("Tensor[]", "Tensor, Tensor") if name == "lstm" else ("Tensor", "Tensor")
    schema = f"(Tensor input, {state} hx, Tensor[] params, {_OPTIONS}) -> (Tensor, {results})"
    torch.library.define(f"kaldi_discrim::{name}.input", schema)

    def shapes(frames: Tensor, hx: Any, *rest: Any) -> tuple[Tensor, ...]:
        states, bidirectional = hx if name == "lstm" else [hx], rest[-2]
        outputs = frames.new_empty(*frames.shape[:2], states[0].shape[2] * (2 if bidirectional else 1))
        return outputs, *map(torch.empty_like, states)

    torch.library.register_fake(f"kaldi_discrim::{name}.input", shapes)
    return getattr(torch.ops.kaldi_discrim, name).input
