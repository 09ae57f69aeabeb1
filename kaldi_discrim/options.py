"""Options are dataclass fields that carry their own help, so the command line and the manual derive from them."""

import inspect
import math
import os
import re
import shlex
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import Field, asdict, dataclass, field, fields
from types import NoneType
from typing import Any, TypeVar, get_args

from kaldi_discrim.arguments import described, is_number
from kaldi_discrim.errors import ArgumentError

T = TypeVar("T")
Group = TypeVar("Group", bound="Options")


def option(
    default: T,
    help: str,
    *,
    choices: Collection[str] | None = None,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> T:
    limits = {"choices": choices, "at_least": at_least, "above": above, "at_most": at_most}
    return field(default=default, metadata={"help": help, **limits})


def with_default(group: type["Options"], name: str, default: T) -> T:
    """One of a group's options again, for a subclass in which it has another default."""
    return field(default=default, metadata=group.__dataclass_fields__[name].metadata)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spell(value: object) -> str:
    """A value as it is typed on the command line."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def as_flags(values: Mapping[str, object]) -> str:
    """As they could be pasted into a shell."""
    return " ".join(f"{flag(name)} {shlex.quote(spell(value))}" for name, value in values.items() if value is not None)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Base of every group of options: checks each value against its declared limits."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            check_type(spec, value)
            if isinstance(value, float) and type_of(spec) is int:
                object.__setattr__(self, spec.name, int(value))
            if value is not None and (wanted := _unmet_limit(value, **spec.metadata)):
                raise ArgumentError(f"{flag(spec.name)} must be {wanted}, not {spell(value)}")

    @classmethod
    def sharing(cls: type[Group], other: "Options") -> Group:
        """This group, with the values of those of `other`'s options that have the same names."""
        return cls(**{name: value for name, value in asdict(other).items() if name in cls.__dataclass_fields__})


def type_of(spec: Field[Any]) -> Any:
    """The type of an option's values, None aside."""
    return (get_args(spec.type) or (spec.type,))[0]


def check_type(spec: Field[Any], value: Any) -> None:
    """The command line has parsed its values, but a Python caller may pass anything."""
    kind = type_of(spec) if spec.type in (bool, int, float, str) or NoneType in get_args(spec.type) else None
    if value is None and (kind is bool or NoneType in get_args(spec.type) or spec.default in (None, "")):
        return
    if kind is bool and not (is_number(value) and value in (0, 1)):
        wanted = "True or False"
    elif kind is int and not (is_number(value) and float(value).is_integer()):
        wanted = "a whole number"
    elif kind is float and not is_number(value):
        wanted = "a number"
    elif kind is str and not isinstance(value, str | os.PathLike):
        wanted = "a str"
    else:
        return
    raise ArgumentError(f"{spec.name} must be {wanted}, not {described(value)}")


def lists_options(*groups: type[Options], recipe: Mapping[str, object] | None = None) -> Callable[[T], T]:
    """A decorator that puts the groups' options in place of `{options}` in a docstring.

    `recipe` has the default recipe's values, to be shown beside the plain defaults.
    """

    def decorate(documented: T) -> T:
        if documented.__doc__:  # python -OO drops it
            entries = (_docstring_entry(spec, recipe or {}) for group in groups for spec in fields(group))
            documented.__doc__ = inspect.cleandoc(documented.__doc__).replace("{options}", "\n".join(entries))
        return documented

    return decorate


def _docstring_entry(spec: Field[Any], recipe: Mapping[str, object]) -> str:
    choices = spec.metadata["choices"]
    kind = "{" + ", ".join(map(repr, choices)) + "}" if choices else type_of(spec).__name__
    head = f"{spec.name} : {kind}, default={spec.default!r}"
    if spec.name in recipe:
        head += f" (default recipe: {recipe[spec.name]})"
    meaning = re.sub(r"--([\w-]+)", lambda match: f"`{match[1].replace('-', '_')}`", spec.metadata["help"])
    body = textwrap.wrap(as_sentence(meaning) + ".", 112, break_on_hyphens=False)
    return "\n    ".join((head, *body))


def as_sentence(help: str) -> str:
    """With a capital letter, unless it starts with the names of the methods that it applies to."""
    return help if re.match(r"[\w-]+(, [\w`-]+)*:|\w+\.pl", help) else help[0].upper() + help[1:]


def _unmet_limit(value: Any, **limits: Any) -> str | None:
    if isinstance(value, float) and not math.isfinite(value):
        return "a finite number"
    if limits["choices"] is not None and value not in limits["choices"]:
        return "one of " + ", ".join(limits["choices"])
    if limits["at_least"] is not None and value < limits["at_least"]:
        return f"at least {limits['at_least']}"
    if limits["above"] is not None and value <= limits["above"]:
        return f"above {limits['above']}"
    if limits["at_most"] is not None and value > limits["at_most"]:
        return f"at most {limits['at_most']}"
    return None
