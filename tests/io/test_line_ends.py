"""Text archives read the same whatever their line ends, and wherever the stream's reads fall."""

from io import BytesIO

import pytest

from kaldi_discrim.formats.alignment import read_alignment
from kaldi_discrim.formats.lattice import read_lattice
from kaldi_discrim.formats.matrix import read_matrix
from kaldi_discrim.formats.posterior import read_posterior
from kaldi_discrim.io.archive import read_entries
from kaldi_discrim.io.reader import Reader


class Trickle(BytesIO):
    def read(self, size):
        return super().read(1)


@pytest.mark.parametrize("stream", [BytesIO, Trickle])
@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r", b"\r\r\n"])
@pytest.mark.parametrize(
    ("text", "read", "expected"),
    [
        (b"1 2 \n2 \n3 4\n", read_alignment, {"1": [2], "2": [], "3": [4]}),
        (b"a [ 1 0.5 ] [ 2 1 ]\nb [ 3 1 ]\n", lambda r: read_posterior(r).transition_ids, {"a": [1, 2], "b": [3]}),
        (b"a  [\n 1 2\n 3 4 ]\nb  [\n 5 6 ]\n", read_matrix, {"a": [[1, 2], [3, 4]], "b": [[5, 6]]}),
        (
            b"a\n0 1 7 1,2,3_4\n1\n\nempty \n\nb \n0 1 8 1,2,5\n1\n\n",
            lambda r: read_lattice(r).transition_ids,
            {"a": [3, 4], "empty": [], "b": [5]},
        ),
    ],
)
def test_line_ends(stream, mark, end, text, read, expected):
    entries = read_entries(Reader(stream(mark + text.replace(b"\n", end))), read)
    assert {key: value.tolist() for key, value in entries} == expected
