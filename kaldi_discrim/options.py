"""Options are dataclass fields that carry their own help, so the command line and the manual derive from them."""

import inspect
import math
import os
import re
import shlex
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, replace
from types import NoneType
from typing import Any, TypeVar, get_args

from kaldi_discrim.arguments import described, is_number
from kaldi_discrim.errors import ArgumentError, DiscrimError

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


def nested(default: Group, title: str = "", *, prefix: str = "", aliases: Mapping[str, str] | None = None) -> Group:
    """Declares a group of options within another. `title` heads them in --help.

    With a `prefix`, the group's `beam` becomes `--prefix.beam`, and the keyword `prefix_beam`. `aliases` maps earlier
    keywords to today's.
    """
    return field(default=default, metadata={"title": title, "prefix": prefix, "aliases": aliases or {}})


@dataclass(frozen=True)
class OptionSpec:
    """One option of a command, however deep in its groups."""

    name: str  # with its prefixes, as in denlats.lattice_beam
    path: tuple[str, ...]  # the attributes that lead to its value
    declared: Field[Any]
    default: Any
    title: str
    aliases: tuple[str, ...] = ()

    @property
    def keyword(self) -> str:
        return self.name.replace(".", "_")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def spell(value: object) -> str:
    """Formats a value as it is typed on the command line."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def as_flags(values: Mapping[str, object]) -> str:
    """Formats options so that they can be pasted into a shell."""
    return " ".join(f"{flag(name)} {shlex.quote(spell(value))}" for name, value in values.items() if value is not None)


@dataclass(frozen=True, kw_only=True)
class Options:
    """Base of every group of options. It checks each value against its declared limits."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            if "help" not in spec.metadata:  # a nested group, which has checked itself
                continue
            value = getattr(self, spec.name)
            check_type(spec, value, spec.name)
            if isinstance(value, float) and type_of(spec) is int:
                object.__setattr__(self, spec.name, int(value))
            if value is not None and (wanted := _unmet_limit(value, **spec.metadata)):
                raise ArgumentError(f"{flag(spec.name)} must be {wanted}, not {spell(value)}")

    @classmethod
    def specs(cls) -> list[OptionSpec]:
        """Lists the options of this group and of those within it."""
        return list(_specs_of(cls()))

    @classmethod
    def of(cls: type[Group], given: Mapping[str, Any]) -> Group:
        """Makes the group from values by keyword, as the command line and the Python interface give them."""
        paths = {spec.keyword: spec.path for spec in cls.specs()}
        return _changed(cls(), {paths[keyword]: value for keyword, value in given.items()})

    def by_keyword(self) -> dict[str, Any]:
        """The inverse of `of`."""
        return {spec.keyword: spec.default for spec in _specs_of(self)}


def _specs_of(group: Options) -> Iterator[OptionSpec]:
    for declared in fields(group):
        value, about = getattr(group, declared.name), declared.metadata
        if not isinstance(value, Options):
            yield OptionSpec(declared.name, (declared.name,), declared, value, "")
            continue
        for inner in _specs_of(value):
            title = about["title"] if about["prefix"] else inner.title or about["title"]
            name = ".".join(filter(None, (about["prefix"], inner.name)))
            spec = replace(inner, name=name, path=(declared.name, *inner.path), title=title)
            yield replace(spec, aliases=tuple(old for old, new in about["aliases"].items() if new == spec.keyword))


def _changed(group: Group, values: Mapping[tuple[str, ...], Any]) -> Group:
    """Returns a copy with new values, which are given by their paths."""
    changes = {path[0]: value for path, value in values.items() if len(path) == 1}
    for declared in fields(group):
        if within := {path[1:]: value for path, value in values.items() if path[0] == declared.name and path[1:]}:
            try:
                changes[declared.name] = _changed(getattr(group, declared.name), within)
            except DiscrimError as error:  # a group does not know its own prefix
                prefix = declared.metadata["prefix"]
                raise type(error)(str(error).replace("--", f"--{prefix}." if prefix else "--")) from None
    return replace(group, **changes)


def type_of(spec: Field[Any]) -> Any:
    """The type of an option's values, None aside."""
    return (get_args(spec.type) or (spec.type,))[0]


def check_type(spec: Field[Any], value: Any, name: str) -> None:
    """Checks the type of a value from Python. The command line has parsed its own."""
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
    raise ArgumentError(f"{name} must be {wanted}, not {described(value)}")


def lists_options(*groups: type[Options], recipe: Mapping[str, object] | None = None) -> Callable[[T], T]:
    """A decorator that puts the groups' options in place of `{options}` in a docstring.

    `recipe` has the default recipe's values, to be shown beside the plain defaults.
    """

    def decorate(documented: T) -> T:
        if documented.__doc__:  # python -OO drops it
            entries = (_docstring_entry(spec, recipe or {}) for group in groups for spec in group.specs())
            documented.__doc__ = inspect.cleandoc(documented.__doc__).replace("{options}", "\n".join(entries))
        return documented

    return decorate


def _docstring_entry(spec: OptionSpec, recipe: Mapping[str, object]) -> str:
    choices, help = spec.declared.metadata["choices"], spec.declared.metadata["help"]
    kind = "{" + ", ".join(map(repr, choices)) + "}" if choices else type_of(spec.declared).__name__
    head = f"{spec.keyword} : {kind}, default={spec.default!r}"
    if spec.name in recipe:
        head += f" (default recipe: {recipe[spec.name]})"
    meaning = re.sub(r"--([\w-]+)", lambda match: f"`{match[1].replace('-', '_')}`", help)
    earlier_names = "".join(f" `{alias}` is an earlier name." for alias in spec.aliases)
    body = textwrap.wrap(f"{as_sentence(meaning)}.{earlier_names}", 112, break_on_hyphens=False)
    return "\n    ".join((head, *body))


def as_sentence(help: str) -> str:
    """Capitalises an option's help, unless it starts with the names of the methods that it applies to."""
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
