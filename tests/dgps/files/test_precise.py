from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.files.precise import read_precise
from dgps.formats.lines import Lines
from dgps.formats.sp3 import read_table
from dgps.gpstime import SECOND_NS, calendar_ns
from tests.rinex_samples import header, line, simple
from tests.support import shared

SP3 = """\
#dP2024  3  1  0  0  0.00000000       2 ORBIT IGS20 FIT  IGS
%c M  cc UTC ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc
%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc
*  2024  3  1  0  0  0.00000000
PG01   3592.201815  14794.349671 -21775.913688     12.842300 12 13 14 153
VG01   1111.111111   1111.111111   1111.111111      1.111111
PE02      0.000000      0.000000      0.000000    360.066443
PL51   1000.000000   2000.000000   6000.000000 999999.999999
*  2024  3  1  0 15  0.00000000
PG 1   3593.000000  14795.000000 -21776.000000 999999.999999
EOF
"""
CLOCKS = header(line("   GPS", "TIME SYSTEM ID"), kind="C") + (
    "AR ALGO00CAN 2024 03 01 00 00  0.000000  1    2.056049635663E-07\n"
    "AS G01       2024 03 01 00 00  0.000000  4    1.284230025809D-05  4.402761221430E-11\n"
    "  1.000000000000E-12  1.000000000000E-13\n"
    "AS R02       2024 03 01 00 00 30.000000  1   -2.000000000000E-05\n"
)


def parsed(text):
    return read_table(Lines([text.encode("latin-1")], "test"))


def test_sp3_units_time_system_and_missing_values():
    table, notices = parsed(SP3)
    assert not notices
    assert (table.time_ns - calendar_ns(2024, 3, 1)).tolist() == [18 * SECOND_NS, 918 * SECOND_NS]
    assert table.satellites.tolist() == [1, 202]
    np.testing.assert_allclose(table.position_m[0, 0], [3592201.815, 14794349.671, -21775913.688])
    assert np.isnan(table.position_m[:, 1]).all()
    np.testing.assert_allclose(table.clock_s, [[12.8423e-6, 360.066443e-6], [np.nan, np.nan]])


def test_a_clock_file_gives_only_the_satellites_clocks():
    table, notices = parsed(CLOCKS)
    assert (table.position_m, table.satellites.tolist(), notices) == (None, [1, 102], [])
    np.testing.assert_array_equal(table.clock_s, [[1.284230025809e-05, np.nan], [np.nan, -2e-5]])


def test_the_igs_clock_file_agrees_with_its_orbit_file():
    folder = shared("data/time/brus_cagz_2011")
    orbits, clocks = (read_precise(folder / f"igs16571.{kind}.gz") for kind in ("sp3", "clk"))
    assert (orbits.clock_s.shape, clocks.clock_s.shape) == ((96, 31), (288, 31))
    np.testing.assert_array_equal(orbits.time_ns, clocks.time_ns[::3])
    assert np.nanmax(np.abs(orbits.clock_s - clocks.clock_s[::3])) < 1e-12


def test_two_analysis_centres_agree_on_the_gps_orbits():
    folder = shared("data/orbits/2020")
    a, b = map(read_precise, (folder / "Sta21114.sp3.gz", next(folder.glob("GRG*"))))
    assert len(a.satellites) == 121
    common, in_a, in_b = np.intersect1d(a.satellites, b.satellites, return_indices=True)
    difference_m = a.position_m[:96, in_a] - b.position_m[:, in_b]
    assert np.nanmax(np.abs(difference_m[:, common < 100])) < 0.3


@pytest.mark.parametrize(("text", "cut"), [(SP3, 25), (SP3, 10), (CLOCKS, 3)])
def test_a_cut_off_file_loses_its_last_record_and_says_so(text, cut):
    table, (notice,) = parsed(text[:-cut])
    assert len(table.time_ns) == 1
    assert "cut off" in notice.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("hello\n", "neither SP3"),
        (simple([0]), "not a clock file"),
        (SP3[:180], "holds no satellite"),
        (SP3.replace("14794.3", "14x94.3"), "test:5: cannot read"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(FormatError, match=message):
        parsed(text)


@given(st.sampled_from([SP3, CLOCKS]), st.floats(0, 1), st.text("0-. 9eE\nx\0é", max_size=3))
def test_corruption_raises_only_a_format_error(text, share, new):
    at = int(share * len(text))
    with suppress(FormatError):
        table, _ = parsed(text[:at] + new + text[at + 1 :])
        assert table.clock_s.shape == (len(table.time_ns), len(table.satellites))
