"""Options are dataclass fields that carry their own help, so the command line and the manual derive from them."""

import math
import shlex
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, TypeVar

from kaldi_discrim.errors import DiscrimError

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
            if value is not None and (wanted := _unmet_limit(value, **spec.metadata)):
                raise DiscrimError(f"{flag(spec.name)} must be {wanted}, not {spell(value)}")

    @classmethod
    def sharing(cls: type[Group], other: "Options") -> Group:
        """This group, with the values of those of `other`'s options that have the same names."""
        return cls(**{name: value for name, value in asdict(other).items() if name in cls.__dataclass_fields__})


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
