import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.formats.ntrip.chunked import LAST_CHUNK, ChunkDecoder, chunk


@given(st.lists(st.binary(max_size=40)), st.integers(1, 50))
def test_any_split_gives_the_payload(pieces, step):
    data, decoder = b"".join(map(chunk, pieces)) + LAST_CHUNK + b"after", ChunkDecoder()
    got = b"".join(decoder.feed(data[at : at + step]) for at in range(0, len(data), step))
    assert (got, decoder.finished) == (b"".join(pieces), True)


def test_either_case_extensions_and_bare_line_feeds():
    assert (
        ChunkDecoder().feed(b"A;x=1\r\n0123456789\r\nb\nhello world\n") == b"0123456789hello world"
    )


@pytest.mark.parametrize("data", [b"-1\r\n", b"0x5\r\n", b"2\r\nabxyz\r\n", b"1" * 300])
def test_a_bad_size_is_a_fault(data):
    with pytest.raises(FormatError, match="where a size should be"):
        ChunkDecoder().feed(data)
