"""Our own container for nested dataclasses of arrays, read by mapping it into memory.

It holds only caches and files that pass between the jobs of one run. The layout is a line with the format's name and
version, a line of JSON that describes the object, and then the arrays, each at a multiple of 64 bytes.
"""

import json
import math
import mmap
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import naming, write_at_once, writing

VERSION = 2

_SIGNATURE = f"kaldi-discrim records {VERSION}\n".encode()
_ALIGNMENT = 64


def size_of_record(record: object) -> int:
    """Counts the bytes in a record's arrays."""
    if is_dataclass(record):
        return sum(size_of_record(getattr(record, field.name)) for field in fields(record))
    return record.nbytes if isinstance(record, np.ndarray) else 0


def save_record(path: Path, record: object) -> str:
    """Writes a record, and returns the file's checksum, as `files.digest` would compute it."""
    chunks: list[memoryview | bytes] = []
    header = _SIGNATURE + json.dumps(_describe(record, chunks)).encode()
    header += b" " * (-(len(header) + 1) % _ALIGNMENT) + b"\n"
    checksum = xxhash.xxh3_128()
    for chunk in (header, *chunks):
        checksum.update(chunk)
    with writing(path, durable=False) as file:
        write_at_once(file, [header, *chunks])
    return checksum.hexdigest()


def _describe(value: object, chunks: list[memoryview | bytes]) -> object:
    """Appends the contents of the arrays to `chunks`."""
    if isinstance(value, np.ndarray):
        start = sum(map(len, chunks))
        chunks += np.ascontiguousarray(value).reshape(-1).view(np.uint8).data, bytes(-value.nbytes % _ALIGNMENT)
        return {"array": [value.dtype.str, value.shape, start]}
    if is_dataclass(value):
        members = {field.name: _describe(getattr(value, field.name), chunks) for field in fields(value)}
        return {"class": f"{type(value).__module__}:{type(value).__name__}", "fields": members}
    if isinstance(value, Path):
        return {"path": str(value)}
    if isinstance(value, dict):
        return {"dict": {key: _describe(item, chunks) for key, item in value.items()}}
    return [_describe(item, chunks) for item in value] if isinstance(value, list | tuple) else value


def load_record(path: Path) -> Any:
    """Reads what `save_record` wrote. The arrays are read-only views of the file."""
    with naming(path), open(path, "rb") as file:
        if file.readline(len(_SIGNATURE)) != _SIGNATURE:
            raise FormatError("it was not written by this version of kaldi-discrim")
        try:
            description = json.loads(file.readline())
            body = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))[file.tell() :]
            return _build(description, body)
        except (ValueError, KeyError, TypeError, OverflowError, AttributeError, SyntaxError, ImportError):
            raise FormatError("it is truncated or damaged") from None


def _build(node: Any, body: memoryview) -> Any:
    if isinstance(node, list):
        return [_build(item, body) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        dtype, shape, start = node["array"]
        return np.frombuffer(body, dtype, math.prod(shape), start).reshape(shape)
    if "path" in node:
        return Path(node["path"])
    if "dict" in node:
        return {key: _build(item, body) for key, item in node["dict"].items()}
    return _our_dataclass(node["class"])(**{name: _build(item, body) for name, item in node["fields"].items()})


def _our_dataclass(qualified_name: str) -> type:
    """Finds a class by name. A file can name nothing but a dataclass of this package, so it cannot run code."""
    module, name = qualified_name.split(":")
    if module.startswith("kaldi_discrim.") and "__" not in module:
        found = getattr(import_module(module), name)
        if isinstance(found, type) and is_dataclass(found):
            return found
    raise KeyError(qualified_name)
