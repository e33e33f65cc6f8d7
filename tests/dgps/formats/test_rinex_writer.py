from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.formats.rinex.observation_writer import Contents
from dgps.gpstime import SECOND_NS, calendar_ns
from dgps.observations import Observations, Station
from tests import rinex_samples as rinex

START_NS = calendar_ns(2024, 3, 1)


def block_of(phases, time_ns=START_NS):
    """One satellite an epoch, with a phase alone."""
    count = len(phases)
    ones, nothing = np.ones(count, int), np.full(count, np.nan)
    return Observations(
        time_ns + np.arange(count) * SECOND_NS,
        *(np.arange(count), ones, 35 * ones),
        *(nothing, np.array(phases, float), nothing, nothing),
        *(0 * ones, ones),
    )


def written(block, station=None):
    contents = Contents()
    contents.note(block)
    header = contents.header(station or Station(), None, datetime(2024, 3, 2))
    return header.decode("ascii"), contents.body(block).decode("ascii")


@given(
    st.lists(
        st.integers(0, 12).flatmap(lambda n: st.integers(1 - 10**n, 10 ** (n + 1) - 1)), min_size=1
    )
)
def test_numbers_are_written_as_f14_3(thousandths):
    _, body = written(block_of([each / 1000 for each in thousandths]))
    assert [row.rstrip() for row in body.splitlines()[1::2]] == [
        f"G01{each / 1000:14.3f}" for each in thousandths
    ]


def test_a_phase_too_large_for_its_field_keeps_its_fraction():
    _, body = written(block_of([12_345_678_901.25, -1_000_000_007.5]))
    assert [float(row[3:17]) for row in body.splitlines()[1::2]] == [345_678_901.25, -7.5]


def test_a_time_that_rounds_up_carries_into_the_date():
    _, body = written(block_of([1], START_NS - 10))
    assert body.startswith("> 2024 03 01 00 00  0.0000000  0  1\n")


def test_names_from_outside_cannot_break_the_header():
    header, _ = written(block_of([1]), Station(name="Zü\nrich" + "x" * 99, receiver_type="R" * 40))
    assert all(60 < len(row) <= 80 for row in header.splitlines())
    assert "Z??rich" in header


def test_the_header_holds_the_marker_below_the_antenna():
    station = Station(antenna_ecef_m=(6378139.0, 0.0, 0.0), antenna_height_m=2.0)
    header, body = written(block_of([1]), station)
    assert "  6378137.0000        0.0000        0.0000 " in header
    assert rinex.read(header + body)[1].antenna_ecef_m == pytest.approx(station.antenna_ecef_m)


def test_every_dialect_survives_being_written():
    for path in rinex.manifest("obs"):
        block = rinex.recorded(path)
        again = rinex.observations(rinex.read("".join(written(block))))
        assert rinex.values(again) == rinex.values(block), path
        np.testing.assert_array_equal(again.time_ns, block.time_ns)
