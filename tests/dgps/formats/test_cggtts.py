from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.formats.cggtts import TRACK, encode_tracks, read_tracks, schedule_ns
from dgps.formats.lines import Lines
from dgps.gpstime import SECOND_NS, calendar_ns
from tests.support import case


def parsed(data):
    return read_tracks(Lines([data], "test"))


def sample(**fields):
    tracks = np.zeros(3, TRACK)
    tracks["time_ns"], tracks["satellite"] = calendar_ns(2024, 3, 1, 0, 2, 18), (1, 102, 203)
    tracks["signal"], tracks["clock_ns"] = "L3P", (-12.3, 0, 456_789.1)
    for name, value in fields.items():
        tracks[name] = value
    return tracks


def test_every_checksum_of_the_real_files_passes():
    folder, facts = case("time/cggtts")
    for name, file in facts["files"].items():
        tracks, notices = parsed((folder / name).read_bytes())
        assert (len(tracks), notices) == (file["valid_line_checksums"], [])
        assert len(np.unique(tracks["time_ns"])) == file["start_times"]
        for signal, count in file.get("tracks_by_signal", {"L1C": len(tracks)}).items():
            assert np.sum(tracks["signal"] == signal) == count


@pytest.mark.parametrize("name", ["GZGTR560.258", "EZGTR60.258"])
def test_a_real_file_is_written_again_as_its_receiver_wrote_it(name):
    data = (case("time/cggtts")[0] / name).read_bytes()
    theirs = data.decode().splitlines()
    header = dict(line.split(" = ", 1) for line in theirs[1:15])
    ours = encode_tracks(header, parsed(data)[0]).decode().splitlines()
    assert ours[:18] == theirs[:18]
    for our, their in zip(ours[19:], theirs[19:], strict=True):
        # A slope that was rounded to −0 has lost its sign, and with it goes the checksum.
        assert our == their or our[:-2] == their[:-2].replace("-0 ", "+0 ")


def test_units_and_time_of_a_version_01_track():
    track = parsed((case("time/cggtts")[0] / "javad_57490.cctf").read_bytes())[0][0]
    assert track["time_ns"] == calendar_ns(2016, 4, 12, 0, 10, 17)
    names = ["satellite", "elevation_deg", "clock_ns", "clock_ns_per_s", "measured_ns"]
    assert track[names].tolist() == (12, 44.2, -251.7, 0.0006, 7.9)


@pytest.mark.parametrize("name", ["javad_57491.cctf", "GZGTR560.258"])
def test_the_schedule_is_the_one_that_receivers_follow(name):
    starts_ns = np.unique(parsed((case("time/cggtts")[0] / name).read_bytes())[0]["time_ns"])
    np.testing.assert_array_equal(schedule_ns(int(starts_ns[0]), int(starts_ns[-1])), starts_ns)


def test_unknown_and_overflowing_fields_are_nines_and_one_band_has_fewer_columns():
    data = encode_tracks({"LAB": "Zürich\nX"}, sample(measured_ns=np.nan, clock_ns_per_s=300))
    assert b"LAB = Z?rich?X\r\n" in data
    assert len(data.splitlines()[-1]) == 113
    tracks, notices = parsed(data)
    assert not notices
    assert np.isnan(tracks["clock_ns_per_s"]).all()
    assert tracks["clock_ns"].tolist() == [-12.3, 0, 456_789.1]
    assert tracks["time_ns"][0] % (60 * SECOND_NS) == 18 * SECOND_NS


def test_a_wrong_header_sum_is_a_notice_and_a_wrong_line_is_dropped():
    data = encode_tracks({"LAB": "A"}, sample())
    tracks, notices = parsed(data.replace(b"= A", b"= B").replace(b"-123", b"-124"))
    assert tracks["satellite"].tolist() == [102, 203]
    assert "header's checksum" in notices[0].text
    assert "1 damaged tracks, the first on line 7" in notices[1].text


def test_files_joined_end_to_end():
    data = encode_tracks({}, sample()) + encode_tracks({}, sample(measured_ns=np.nan))
    tracks, notices = parsed(data)
    assert (len(tracks), notices) == (6, [])


@given(st.floats(0, 1), st.binary(max_size=4), st.booleans())
def test_damage_loses_tracks_but_never_changes_one(share, new, cut):
    data = encode_tracks({"LAB": "A"}, sample())
    at = int(share * len(data))
    with suppress(FormatError):
        tracks, _ = parsed(data[:at] + new + data[at + 1 :] * (not cut))
        assert set(tracks["clock_ns"]) <= set(sample()["clock_ns"])
