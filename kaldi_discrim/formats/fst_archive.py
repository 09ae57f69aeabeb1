"""The entries of an archive of FSTs, such as fsts.1.gz. Each is a vector FST, with nothing to say how long it is."""

import struct
from io import BytesIO

from kaldi_discrim.errors import FormatError
from kaldi_discrim.formats.fst_file import HEADER, MAGIC, encode_fst, read_fst
from kaldi_discrim.io.kinds import FST, reads
from kaldi_discrim.io.reader import Reader, encode
from kaldi_discrim.lattice.fst import Fst

_START = MAGIC + b"\x06\0\0\0vector\x08\0\0\0standard"
_STATE, _ARC_BYTES = struct.Struct("<fq"), 16  # a state is its final cost and the number of arcs that follow


def encode_fst_entry(key: str, fst: Fst) -> bytes:
    return encode(f"{key} ") + encode_fst(fst)


@reads(FST)
def read_packed_fst(reader: Reader) -> bytes:
    """Reads one entry's bytes, which take less memory than the FST that `unpack_fst` makes of them."""
    if reader.peek(len(_START)) != _START:
        raise FormatError("expected a vector FST with standard arcs, in binary form")
    parts = [reader.take(len(_START)), reader.take(struct.calcsize(HEADER))]
    _, flags, _, _, num_states, _ = struct.unpack(HEADER, parts[1])
    if flags:
        raise FormatError("expected an FST with no symbol tables")
    for _ in range(num_states):
        state = reader.take(_STATE.size)
        parts += state, reader.take(_ARC_BYTES * _STATE.unpack(state)[1])
    return b"".join(parts)


def unpack_fst(packed: bytes) -> Fst:
    return read_fst(Reader(BytesIO(packed)))
