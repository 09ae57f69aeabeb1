"""Our file for a neural network: the operators that it calls, in order, and their weights.

It needs neither the network's Python classes nor pickle. The layout is a line with the format's name and version, a
line with the checksum of the rest, a line of JSON, and then the weights end to end.
"""

import json
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.files import digest_of_bytes

VERSION = 1

_NAME = b"kaldi-discrim network "


class Call(NamedTuple):
    """An argument is a number, a string, None, a list of arguments, {"value": n} or such as {"torch": "float32"}.

    The values are numbered from 0: the weights, the features, and then the result of each call.
    """

    operator: str  # such as aten.linear.default, or getitem
    arguments: list[Any]
    keywords: dict[str, Any]


@dataclass(frozen=True, eq=False)
class StoredNetwork:
    weights: list[np.ndarray]
    calls: list[Call]
    output: int  # the number of the value that has the log-likelihoods
    subsampling_factor: int
    lmwt: float
    word_ins_penalty: float
    made_for: dict[str, str]  # the checksums of the files that say what its inputs and outputs mean, by name


def encode_network(network: StoredNetwork) -> bytes:
    header = vars(network) | {"weights": [(array.dtype.str, array.shape) for array in network.weights]}
    body = b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in network.weights)])
    return b"%s%d\n%s\n%s" % (_NAME, VERSION, digest_of_bytes(body).encode(), body)


def decode_network(data: bytes) -> StoredNetwork:
    try:
        signature, checksum, body = data.split(b"\n", 2)
        if int(signature.removeprefix(_NAME)) > VERSION and signature.startswith(_NAME):
            raise FormatError("it was written by a later release of kaldi-discrim. Upgrade to that")
        if checksum.decode() == digest_of_bytes(body):
            return _parse(body)
    except (ValueError, KeyError, TypeError, OverflowError):
        pass
    raise FormatError("it is truncated or damaged, or is not from save_system. Copy it again")


def _parse(body: bytes) -> StoredNetwork:
    start = body.index(b"\n") + 1
    header, weights = json.loads(body[:start]), []
    for dtype, shape in header["weights"]:
        weights.append(np.frombuffer(body, dtype, math.prod(shape), start).reshape(shape))
        start += weights[-1].nbytes
    return StoredNetwork(**header | {"weights": weights, "calls": [Call(*call) for call in header["calls"]]})
