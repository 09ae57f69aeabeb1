"""Identifies a file from its first bytes, so that an error can say what a file of the wrong kind really is.

Kaldi's own kinds look alike, so a file is parsed first, and its kind guessed only if that fails.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from kaldi_discrim.errors import FormatError
from kaldi_discrim.io.reader import HEAD_SIZE, Reader

T = TypeVar("T")
Read = TypeVar("Read", bound=Callable[..., object])

MATRIX, VECTOR, ALIGNMENT, POSTERIOR, LATTICE = "a matrix", "a vector", "an alignment", "a posterior", "a lattice"
GMM, STRUCTURED_MODEL, ACOUSTIC_MODEL = "a GMM model", "a structured model", "a Kaldi acoustic model"
ACCUMULATORS, TREE, FST, SCRIPT, EMPTY = "a file of accumulators", "a decision tree", "an FST", "an scp file", "empty"

_ARCHIVES = {
    MATRIX: "an archive of matrices, such as features",
    VECTOR: "an archive of vectors",
    ALIGNMENT: "an archive of alignments",
    POSTERIOR: "an archive of posteriors",
    LATTICE: "an archive of lattices",
    FST: "an archive of FSTs, such as training graphs",
}

# Each table gives a pattern for the start of each kind. The first that matches wins.
_DOWNLOADS = {
    "a Git LFS pointer (`git lfs pull` fetches the file itself)": rb"version https://git-lfs",
    "an HTML page (from a failed download?)": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html[\s>]|head>)",
}
_FOREIGN = {
    **_DOWNLOADS,
    "a NumPy .npz file": rb"PK\x03\x04.{26}[^\0]{1,200}\.npy",
    "a PyTorch file": rb"PK\x03\x04.{26}[^\0]{0,200}data\.pkl|\x80\x02\x8a\x0al\xfc\x9c",
    "a zip file": rb"PK(\x03\x04|\x05\x06)",
    "a NumPy .npy file": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x04\x05]\x95|\x80[\x02\x03][]})(cX]|\([dl]p\d\n",
    "a tar file": rb".{257}ustar(\0|  \0)",
    "gzip data (read it through `gunzip -c`)": rb"\x1f\x8b\x08",
    "bzip2 data (read it through `bzcat`)": rb"BZh\d(1AY&SY|\x17rE8P)",
    "xz data (read it through `xzcat`)": rb"\xfd7zXZ\0",
    "zstd data (read it through `zstdcat`)": rb"\x28\xb5\x2f\xfd",
    "WAV audio": rb"RIF[FX].{4}WAVE",
    "FLAC audio": rb"fLaC[\0\x80]",
    "SPHERE audio": rb"NIST_1A\n",
    "an HDF5 file": rb"\x89HDF\r\n",
    "an HTK model": rb"~o\s*<[A-Za-z]",
    "an ARPA language model": rb"\s*\\data\\\s",
    "a JSON file": rb'\s*\{\s*"',
}
_MODELS = {  # these stand alone, or follow a transition model
    GMM: rb"<DIMENSION>|<KaldiDiscrim",
    "an nnet3 neural model": rb"<Nnet3>",
    "an nnet2 neural model": rb"<Nnet>\s+<NumComponents>",
    "an nnet1 neural model": rb"<Nnet>",
    "an SGMM model": rb"<SGMM2?>",
}
_OBJECTS = {
    STRUCTURED_MODEL: rb"\0B<KaldiDiscrimStructured>",
    ACOUSTIC_MODEL: rb"(\0B|\s*)<TransitionModel>",
    "a UBM (one diagonal mixture, with no HMMs)": rb"(\0B|\s*)<DiagGMM",
    "a UBM (one full-covariance mixture, with no HMMs)": rb"(\0B|\s*)<FullGMM",
    "an i-vector extractor": rb"(\0B|\s*)<IvectorExtractor>",
    "an HMM topology": rb"(\0B|\s*)<Topology>",
    TREE: rb"(\0B|\s*)ContextDependency\s",
    ACCUMULATORS: rb"(\0B[FD]V .*?|\s*\[[^]]*\]\s*)<NUMPDFS> .{1,12}<GMMACCS>",
    LATTICE: rb"(\0B)?\xd6\xfd\xb2~.{4}vector.{4}(compact)?lattice|[ \r]*\n(\d+[ \t]+){1,4}\S+,",
    FST: rb"(\0B)?\xd6\xfd\xb2~.{4}[a-z_\d]+.{4}(standard|log)",
    # In binary form an alignment is all small integers, but a posterior has a length, an id and then a float.
    POSTERIOR: rb"\0B\x04.{4}(\x04\0{4})*\x04..\0\0\x04...\0\x04...[^\0]| *\[[^][\n]*\] +\[",
    ALIGNMENT: rb"\0B\x04...\0(\x04(?!\0{4})...\0){4}| *\d+( +\d+)+ *\r?\n",
    MATRIX: rb"\0B([FD]M |CM[ 23])|\s*\[ *\r?\n",
    VECTOR: rb"\0B[FD]V |\s*\[ [-+\d]",
}
_SCRIPT = rb"(?-s:[^\s\0]+[ \t]+([^\s\0]*(/|:\d|\.ark|\.mat)[^\s\0]*|[^\0\n]*\|))[ \t\r]*(\n|\Z)"


def _first_match(patterns: dict[str, bytes], data: bytes) -> str | None:
    return next((kind for kind, pattern in patterns.items() if re.match(pattern, data, re.DOTALL)), None)


def model_kind(data: bytes) -> str | None:
    """Identifies the part of a model that gives the likelihoods, such as a GMM or an nnet3 network."""
    return _first_match(_MODELS, data.removeprefix(b"\0B").lstrip())


def kind_of(head: bytes) -> str | None:
    """Describes a file that starts with `head`, in words that can follow "it is". Returns None if it is unknown."""
    if not head:
        return EMPTY
    kind = _first_match(_FOREIGN, head) or model_kind(head) or _first_match(_OBJECTS, head)
    if kind == ACOUSTIC_MODEL:
        return model_kind(head.partition(b"</TransitionModel>")[2]) or kind
    if kind:
        return kind
    key = re.match(rb"\s*[^\s\0]+[ \t]?", head)
    if key and (entry := _first_match(_OBJECTS, head[key.end() :])):
        return _ARCHIVES.get(entry)
    return SCRIPT if re.match(_SCRIPT, head) else None


def instead_of_text(contents: bytes) -> str | None:
    """Describes a file that cannot be one of Kaldi's text files. Returns None if it may be one, or is unknown."""
    head = contents[:HEAD_SIZE]
    return kind_of(head) if b"\0" in head else _first_match(_DOWNLOADS, head)


def is_foreign(head: bytes) -> bool:
    """Tells whether a file is of a known kind that Kaldi does not read."""
    return _first_match(_FOREIGN, head) is not None


def is_archive(kind: str | None) -> bool:
    return kind in _ARCHIVES.values()


def wrong_kind(wanted: str | None, found: str) -> FormatError:
    advice = ": name it as scp:FILE" if found == SCRIPT and is_archive(wanted) else ""
    return FormatError(f"expected {wanted}, but it is {found}{advice}" if wanted else f"it is {found}")


def reads(*kinds: str) -> Callable[[Read], Read]:
    """A decorator that says what a function reads. The first kind is what messages say was expected."""

    def decorate(read: Read) -> Read:
        vars(read)["kinds"] = kinds
        return read

    return decorate


@contextmanager
def expecting(reader: Reader, read: object, *, archive: bool = False) -> Iterator[None]:
    """If `read` fails because the data is of another kind, replaces the parse error with one that names the kind."""
    try:
        yield
    except FormatError:
        kinds = [_ARCHIVES.get(kind, kind) if archive else kind for kind in getattr(read, "kinds", ())]
        found = _kind_in(reader)
        if found is None or found in kinds:
            raise
        if not kinds and found not in (*_FOREIGN, EMPTY):  # any of Kaldi's kinds may be the right one, but damaged
            raise
        raise wrong_kind(kinds[0] if kinds else None, found) from None


def _kind_in(reader: Reader) -> str | None:
    if reader.offset and not reader.head():  # a script points past the end
        return None
    if kind_of(reader.head()) in (VECTOR, ACOUSTIC_MODEL):  # what follows these may say more
        with suppress(FormatError):
            reader.peek(HEAD_SIZE)
    return kind_of(reader.head())


def read_object(reader: Reader, read: Callable[[Reader], T]) -> T:
    with expecting(reader, read):
        return read(reader)
