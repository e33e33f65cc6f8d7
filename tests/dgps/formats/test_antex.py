from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.formats.antex import read_antex
from dgps.formats.lines import Lines
from dgps.gpstime import calendar_ns
from tests.antex_samples import antenna, antex

TEXT = antex(
    antenna("", {"G01": (1, 2, 60)}),
    antenna("G04", {"G01": (210, 0, 1900), "G02": (210, 0, 1900)}, 1978, 1985),
    antenna("G01", {"G01": (279, 0, 2300), "G02": (279, 0, 2300)}, 1992, 2008),
    antenna("G01", {"G01": (394, 0, 1500), "G02": (394, 0, 1500)}, 2011),
    antenna("E11", {"E01": (-170, 30, 900), "E05": (-170, 30, 700), "E07": (0, 0, 0)}),
    antenna("R02", {"R01": (0, 0, 2000)}),
)


def offsets_m(text, year=2016):
    catalogue, found_m = read_antex(Lines([text.encode()], "test")), np.full((700, 3), np.nan)
    for satellite in catalogue.satellites:
        if found := catalogue.satellite(satellite, calendar_ns(year, 6, 1)):
            found_m[satellite] = found.clock_offset_m(satellite)
    return found_m


def test_a_number_passes_from_one_satellite_to_the_next():
    np.testing.assert_allclose(offsets_m(TEXT, 2000)[1], (0.279, 0, 2.3))
    np.testing.assert_allclose(offsets_m(TEXT)[1], (0.394, 0, 1.5))
    assert np.isnan(offsets_m(TEXT, 2010)[1]).all()


def test_the_offset_is_the_ionosphere_free_one():
    found_m = offsets_m(TEXT)
    np.testing.assert_allclose(found_m[211], (-0.17, 0.03, 2.2606 * 0.9 - 1.2606 * 0.7), atol=1e-4)
    assert np.flatnonzero(np.isfinite(found_m[:, 2])).tolist() == [1, 102, 211]


@pytest.mark.parametrize(
    ("text", "message"), [("hello", "not an ANTEX"), (TEXT.replace("394.", "3x4."), r"test:\d+: ")]
)
def test_refusals(text, message):
    with pytest.raises(FormatError, match=message):
        offsets_m(text)


@pytest.mark.parametrize("encode", [str.encode, lambda text: text.encode("utf-16")])
@pytest.mark.parametrize("chunk", [7, 1 << 20])
def test_line_ends_encodings_and_chunks_change_neither_values_nor_line_numbers(encode, chunk):
    def read(text):
        data = encode(text.replace("\n", "\r\n"))
        return read_antex(Lines([data[n : n + chunk] for n in range(0, len(data), chunk)], "test"))

    assert read(TEXT).receiver("some type").offset_m.tolist() == [[0.002, 0.001, 0.06]]
    number = TEXT[: TEXT.index("394.")].count("\n") + 1
    with pytest.raises(FormatError, match=f"test:{number}: "):
        read(TEXT.replace("394.", "3x4.")).satellite(1, calendar_ns(2016, 6, 1))


@given(st.floats(0, 1), st.text("0-. 9\nx\0é", max_size=3))
def test_corruption_raises_only_a_format_error(share, new):
    at = int(share * len(TEXT))
    with suppress(FormatError):
        assert np.isfinite(offsets_m(TEXT[:at] + new + TEXT[at + 1 :])[:, 2]).sum() <= 4
