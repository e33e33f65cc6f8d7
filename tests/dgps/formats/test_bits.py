import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.formats.bits import BitReader, BitWriter, Layout

LAYOUT = Layout(("count", "u4"), ("", "u2"), ("twos", "s5", 0.5), ("signed", "m5"))


def test_a_layout_reads_and_writes_each_kind():
    values, data = {"count": 9, "twos": -1.5, "signed": -3}, bytes([0b1001_00_11, 0b101_10011])
    writer = BitWriter()
    LAYOUT.write(writer, values)
    assert bytes(writer) == data
    assert LAYOUT.read(BitReader(data)) == values


@pytest.mark.parametrize(
    "wrong", [{"count": 16}, {"count": -1}, {"twos": 8}, {"signed": -16}, {"twos": np.nan}]
)
def test_a_value_that_does_not_fit_is_refused_whole(wrong):
    writer = BitWriter()
    with pytest.raises(ValueError, match="does not fit"):
        LAYOUT.write(writer, {"count": 0, "twos": 0, "signed": 0} | wrong)
    assert writer.width == 0


def test_reading_past_the_end_is_an_error():
    with pytest.raises(FormatError):
        BitReader(b"\xff", 2).unsigned(7)


@given(st.integers(1, 32), st.integers(0, 40), st.lists(st.integers(-(2**31), 2**31), min_size=1))
def test_fields_of_any_width_come_back(width, start, values):
    writer = BitWriter()
    writer.put(0, start)
    for value in values:
        writer.put(value, width)
    reader, half = BitReader(bytes(writer), start), 2 ** (width - 1)
    assert [reader.signed(width) for _ in values] == [(v + half) % 2**width - half for v in values]
