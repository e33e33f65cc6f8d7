import bz2
import gzip
import io
import lzma
import random
import tracemalloc
import zipfile
from contextlib import suppress

import ncompress
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.files.compression import sources

TEXT = random.Random(1).randbytes(40_000).hex().encode()


def zipped(data):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("member", data)
        archive.writestr("__MACOSX/._member", b"resource fork")
    return file.getvalue()


def compressed(data):
    return ncompress.compress(data)


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "Z": compressed, "zip": zipped}


@pytest.fixture(scope="module")
def chunks(tmp_path_factory):
    path = tmp_path_factory.mktemp("compression") / "file"

    def read(data):
        path.write_bytes(data)
        return (chunk for source in sources(path) for chunk in source.chunks())

    return read


@pytest.mark.parametrize("outer", PACKERS)
@pytest.mark.parametrize("inner", [*PACKERS, "plain"])
def test_layers_are_known_by_content(chunks, outer, inner):
    assert b"".join(chunks(PACKERS[outer](PACKERS.get(inner, bytes)(TEXT)))) == TEXT


@pytest.mark.parametrize("kind", ["gzip", "bzip2"])
def test_streams_joined_by_cat_and_padded(chunks, kind):
    long = b"0123456789abcde\n" * (1 << 17)  # a whole number of chunks
    data = PACKERS[kind](long) + PACKERS[kind](TEXT) + bytes(512)
    assert b"".join(chunks(data)) == long + TEXT


def test_cut_off_gzip_gives_what_it_has_with_a_warning(chunks, caplog):
    got = b"".join(chunks(gzip.compress(TEXT)[:-5000]))
    assert len(got) > 60_000 and TEXT.startswith(got)
    assert "the gzip data is cut off" in caplog.text


@pytest.mark.parametrize("kind", PACKERS)
def test_a_bomb_is_refused_in_bounded_memory(chunks, kind):
    bomb = PACKERS[kind](bytes(48 << 20))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match="decompression bomb"):
            sum(map(len, chunks(bomb)))
        assert tracemalloc.get_traced_memory()[1] < 16 << 20
    finally:
        tracemalloc.stop()


def test_refusals(chunks):
    nested = TEXT
    for _ in range(5):
        nested = gzip.compress(nested)
    damaged = bytearray(gzip.compress(TEXT))
    damaged[5000] ^= 1
    for data, message in (
        (nested, "more than 4 times over"),
        (damaged, "gzip data is damaged"),
        (zipped(TEXT)[:9000], "zip archive is cut off"),
        (lzma.compress(TEXT), "compressed with xz"),
    ):
        with pytest.raises(FormatError, match=message):
            list(chunks(data))


@given(st.sampled_from(list(PACKERS)), st.floats(0, 1), st.integers(0, 255), st.booleans())
def test_damage_raises_only_a_format_error(chunks, kind, share, byte, cut):
    data = bytearray(PACKERS[kind](TEXT[:500]))
    at = int(share * (len(data) - 1))
    data[at:] = b"" if cut else bytes([byte]) + data[at + 1 :]
    with suppress(FormatError):
        assert len(b"".join(chunks(data))) < 100_000
