"""Checks what a Python caller passes, so that a mistake is named at the call and never taken for a bad utterance."""

import inspect
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, wraps
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from kaldi_discrim.errors import ArgumentError

Function = TypeVar("Function", bound=Callable[..., Any])
Place = str | Path

_NAMES: dict[object, str] = {float: "a finite number", np.ndarray: "an array", NoneType: "None", Callable: "a function"}
_hints = cache(get_type_hints)


def checked(function: Function) -> Function:
    """A decorator that checks a public function's arguments against their annotations.

    Arrays and sequences come in too many types for that: the function passes those to `numbers` or `ids`.
    """
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        hints = _hints(function)
        for name, value in (*zip(names, args, strict=False), *kwargs.items()):
            if name in hints:
                require(name, value, hints[name])
        return function(*args, **kwargs)

    return cast(Function, call)


def require(name: str, value: object, annotation: Any) -> None:
    kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    kinds = tuple(get_origin(kind) or kind for kind in kinds)
    if not any(_fits(value, kind) for kind in kinds):
        wanted = " or ".join(_NAMES.get(kind) or _with_article(kind) for kind in kinds)
        raise ArgumentError(f"{name} must be {wanted}, not {described(value)}{_advice(value, kinds)}")
    if is_dataclass(value):
        for field in fields(value):
            member = getattr(value, field.name)
            if is_dataclass(field.type):
                require(f"{name}.{field.name}", member, field.type)
            elif get_origin(field.type) is np.ndarray and not isinstance(member, np.ndarray):
                raise ArgumentError(f"{name}.{field.name} must be an array, not {described(member)}")


def _fits(value: Any, kind: Any) -> bool:
    if kind is float:
        return is_number(value) and math.isfinite(value)
    if kind is Path:
        return isinstance(value, os.PathLike)
    return isinstance(value, kind) if is_dataclass(kind) or kind in (str, NoneType, Mapping, Callable) else True


def is_number(value: object) -> bool:
    """Tells whether `value` is a Python or NumPy number, or a tensor with no axes."""
    return hasattr(value, "__float__") and not isinstance(value, str) and getattr(value, "ndim", 0) == 0


def _with_article(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'aeiouAEIOU' else 'a'} {kind.__name__}"


def described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    if value is None or isinstance(value, str | int | float):
        return f"{value!r:.60}"
    return _with_article(type(value))


def _advice(value: object, kinds: tuple[Any, ...]) -> str:
    """Returns a hint if the caller passed an object instead of its field, such as a `Model` for its `transitions`."""
    parts = (field.name for field in fields(value) if field.type in kinds) if is_dataclass(value) else ()
    return next((f": pass its .{part}" for part in parts), "")


def numbers(name: str, value: Any, shape: str, *ranks: int) -> np.ndarray:
    """Converts an argument to a numeric array with one of `ranks` axes, or raises `ArgumentError`.

    An empty array passes, since that is the utterance's fault and not the caller's.
    """
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and array.ndim:
            array = array.astype(np.float64)
    except (TypeError, ValueError, RuntimeError) as error:  # RuntimeError is from a tensor that requires grad
        raise ArgumentError(f"{name} must be an array of numbers of shape {shape}: {error}") from None
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else described(value)
        raise ArgumentError(f"{name} must be an array of numbers of shape {shape}, not {found}")
    if array.ndim not in ranks and array.size:
        advice = ": pass one utterance at a time, with no batch axis" if array.ndim > max(ranks) else ""
        raise ArgumentError(f"{name} must have shape {shape}, not {array.shape}{advice}")
    return array


def ids(name: str, value: Any, shape: str) -> np.ndarray:
    """Converts an argument to a vector of int32, or raises `ArgumentError`."""
    array = numbers(name, value, shape, 1).ravel()
    with np.errstate(invalid="ignore"):
        whole = array.astype(np.int32)
    if not np.array_equal(whole, array):
        raise ArgumentError(f"{name} must hold ids, which are whole numbers of 32 bits")
    return whole
