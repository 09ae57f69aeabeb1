"""Short reprs for the classes that hold arrays or a corpus's worth of items."""

import reprlib
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_MOST_ITEMS, _MOST_CHARACTERS = 12, 100


def brief_repr(cls: Class) -> Class:
    """A decorator for a dataclass or a named tuple. Its repr gives the shapes of arrays and the sizes of long lists."""
    cls.__repr__ = _record  # type: ignore[assignment, method-assign]
    return cls


def _record(record: Any) -> str:
    names = [field.name for field in fields(record) if field.repr] if is_dataclass(record) else record._fields
    return f"{type(record).__name__}({', '.join(f'{name}={_brief(getattr(record, name))}' for name in names)})"


def _brief(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"<{' x '.join(map(str, value.shape))} {value.dtype}>"
    if isinstance(value, str):
        return reprlib.repr(value) if len(value) > _MOST_CHARACTERS else repr(value)
    if type(value) in (list, tuple, dict) and (len(value) > _MOST_ITEMS or len(repr(value)) > _MOST_CHARACTERS):
        return f"<{type(value).__name__} of {len(value)}>"
    return repr(value)
