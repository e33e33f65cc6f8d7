import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.geodesy import ecef_to_enu_m, enu_to_ecef_m
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar_ns
from dgps.solutions import Carrier, Mode, Solutions
from rover.camera.events import Exposure, parse_exposures, read_exposures
from rover.camera.interpolation import interpolate
from tests.flights import DRONE, SKY, flight
from tests.in_process import dgps
from tests.support import case, shared

SHOT_NS = calendar_ns(2024, 6, 1, 9, 30, 18.125)  # week 2316, 552618.125 s


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def columns(rows, *names):
    return np.array([[float(row[name]) for name in names] for row in rows])


def write_mrk(path, times_s):
    lines = []
    for number, time_s in enumerate(times_s, 1):
        week, tow_ns = divmod(SKY.start_ns + round(time_s * SECOND_NS), WEEK_NS)
        lines.append(
            f"{number}\t{tow_ns / 1e9:.6f}\t[{week}]\t -26,N\t  19,E\t 191,V\t52.0,Lat\r\n"
        )
    path.write_text("".join(lines))
    return path


def exact_fixes(times_s, *, velocities=True):
    times_s = np.array(times_s, float)
    fixes = Solutions.unsolved((times_s * SECOND_NS).astype(np.int64), np.empty(0, np.int64))
    fixes.mode[:], fixes.carrier[:] = Mode.DGPS, Carrier.FIXED
    fixes.ecef_m[:], fixes.covariance_enu_m2[:] = DRONE.position_at(times_s), 1e-6 * np.eye(3)
    if velocities:
        step_m = DRONE.motion(times_s + 0.001) - DRONE.motion(times_s - 0.001)
        fixes.velocity_enu_m_per_s[:] = step_m / 0.002
    return fixes


@pytest.mark.parametrize("interval_s", [1.0, 0.2])
def test_on_a_flight_at_ten_metres_a_second_cameras_are_within_two_centimetres(
    tmp_path, interval_s
):
    times_s = np.arange(0.13, 18.99, 0.26)  # from the first second to the last
    mrk, out = write_mrk(tmp_path / "a.MRK", times_s), tmp_path / "events.csv"
    dgps("solve", *flight(tmp_path, 20, interval_s), "--events", mrk, "--events-output", out)
    rows = rows_of(out)
    truth_m = enu_to_ecef_m((0.019, -0.026, -0.191), DRONE.position_at(times_s))
    error_m = ecef_to_enu_m(columns(rows, "x_m", "y_m", "z_m"), truth_m)
    assert np.linalg.norm(error_m, axis=1).max() < 0.02
    assert {(row["status"], row["mode"], row["carrier"]) for row in rows} == {
        ("ok", "dgps", "fixed")
    }
    assert (abs(error_m) < 3 * columns(rows, "sigma_e_m", "sigma_n_m", "sigma_u_m")).all()


@pytest.mark.parametrize(
    ("times_s", "velocities", "within_m"),
    [
        (range(6), True, 0.003),
        (range(6), False, 0.005),
        (range(-3, 4), False, 0.005),
        ((2, 3), True, 0.001),
        ((2, 3), False, 0.4),
    ],
)
def test_the_sigmas_cover_what_a_curve_misses_in_a_turn(times_s, velocities, within_m):
    at_s = np.linspace(2, 3, 11)
    fixes = exact_fixes(times_s, velocities=velocities)
    placed, _ = interpolate(fixes, (at_s * SECOND_NS).astype(np.int64))
    error_m = ecef_to_enu_m(placed.ecef_m, DRONE.position_at(at_s))
    assert abs(error_m).max() < within_m and (abs(error_m) < 2 * placed.sigma_enu_m).all()


def test_an_event_in_a_gap_is_marked_and_one_beside_a_float_fix_is_float():
    fixes = exact_fixes([0, 1, 2, 4, 5, 6, 7, 8])
    fixes.mode[5], fixes.carrier[0] = Mode.NONE, Carrier.FLOAT
    fixes.covariance_enu_m2[0] = np.eye(3)
    at_s = np.array([-1, 0.9, 1.5, 2, 3, 5.5, 8, 8.1])
    placed, statuses = interpolate(fixes, (at_s * SECOND_NS).astype(np.int64))
    assert statuses == ["outside", "ok", "ok", "ok", "gap", "gap", "ok", "outside"]
    assert np.isfinite(placed.ecef_m[:, 0]).tolist() == [status == "ok" for status in statuses]
    assert placed.carrier[1:3].tolist() == [Carrier.FLOAT, Carrier.FIXED]
    assert placed.sigma_enu_m[1].min() >= 1 > 10 * placed.sigma_enu_m[2].max()


def test_opendronemap_gets_its_geo_file_with_the_names_of_the_photos(tmp_path):
    (photos := tmp_path / "images").mkdir()
    for name in ("DJI_0002.JPG", "DJI_0001.JPG", "notes.txt"):
        (photos / name).touch()
    events = ["--events", write_mrk(tmp_path / "a.MRK", [5.5, 99]), "--photos", photos]
    out, arguments = tmp_path / "geo.txt", flight(tmp_path)
    done = dgps("solve", *arguments, *events, "--events-output", out)
    system, first, second = out.read_text().splitlines()
    assert (system, second) == ("EPSG:4326", "# DJI_0002.JPG has no position")
    name, lon_deg, lat_deg, *_ = first.split()
    assert (name, round(float(lon_deg)), round(float(lat_deg))) == ("DJI_0001.JPG", 4, 52)
    assert "2 events: 1 placed, 0 in gaps, 1 outside" in done.stderr
    (photos / "DJI_0003.JPG").touch()
    done = dgps("solve", *arguments, *events, "--events-output", out, check=False)
    assert done.returncode and "3 images for 2 events" in done.stderr


def test_events_that_cannot_be_placed_are_refused_with_the_cause(tmp_path):
    late, out = write_mrk(tmp_path / "a.MRK", [3600]), ["--events-output", tmp_path / "out.csv"]
    for more, words in [
        (["--events", late, *out], "every event is outside the track"),
        (out, "hold no time marks"),
        (["--events", late], "need --events-output"),
        (["--events", late, *out, "--antenna-height", 0.2], "leave out --antenna-height"),
        (["--events", late, "--events-output", late], "would overwrite an input"),
    ]:
        done = dgps("solve", *flight(tmp_path), *more, check=False)
        assert done.returncode and words in done.stderr.splitlines()[-1]
    assert not out[1].exists()


def test_a_real_dji_flight_has_its_163_events_and_their_lever_arms():
    exposures = read_exposures(shared("data/drone/100_0004_Timestamp.MRK.gz"), 0)
    assert [each.name for each in exposures] == [*map(str, range(1, 164))]
    assert exposures[0] == ("1", 2024 * WEEK_NS + 275295_301059_000, (0.019, -0.026, -0.191))


def test_each_time_mark_of_a_ublox_log_gets_a_row(tmp_path):
    folder, facts = case("field/galway_m8p_river")
    nav, out = [folder / name for name in facts["nav"]], tmp_path / "events.csv"
    sources = "--base", folder / facts["base"], "--nav", *nav
    dgps("solve", folder / facts["rover"], *sources, "--events-output", out)
    rows = rows_of(out)
    # Its 635 messages tell of 317 pulses, each by its rising and its falling edge, in UTC.
    assert (rows[0]["gps_tow"], rows[0]["utc"][11:]) == ("401628.126436", "15:33:30.126436Z")
    assert len(rows) == 317 and sum(row["status"] == "ok" for row in rows) > 0.95 * len(rows)


@pytest.mark.parametrize(
    "text",
    [
        "name,gps_week,gps_tow\na.jpg,2316,552618.125",
        "Flight 3\nsep=;\nTOW;Week;Photo\n552618,125;2316;a.jpg\n;;\n",
        "label\tutc\na.jpg\t2024-06-01 09:30:00.125",
        "image,time\na.jpg,2024-06-01T11:30:00.125+02:00",
        "image,gps_time\na.jpg,2024/06/01 9:30:18.125",
        "file,date,time\na.jpg,2024-06-01,09:30:18.125",
        "name,time\na.jpg,552618.125",
        "a.jpg,2024-06-01T09:30:00.125Z",
        "a.jpg 2316 552618.125",
    ],
)
def test_a_csv_of_times_as_people_write_it(text):
    assert parse_exposures(text, "a.csv", SHOT_NS - 10**13) == [Exposure("a.jpg", SHOT_NS)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,time\na,01/06/2024 09:30:18", "a.csv:2: .*year first"),
        ("name,time\na,30:18.1", "a.csv:2: expected a time"),
        ("name,time\na,1717234200.1", "a.csv:2: expected a time"),
        ("name,time\n", "holds no events"),
        ("1\t5.5\t[2024]\t1,N\t2,E\t3,V\n2\t6.5\t[20", "a.csv:2: expected a number, GPS seconds"),
    ],
)
def test_a_time_that_could_be_misread_is_refused(text, words):
    with pytest.raises(FormatError, match=words):
        parse_exposures(text, "a.csv", SHOT_NS)


@given(
    st.sampled_from(["", "utc\n", "week,tow\n", "name,time\n", "1 5.5 [2024] 1,N 2,E 3,V\n"]),
    st.lists(st.sampled_from([*'09e,.:;/- "[]NZ\n\0', "2024-06-01", "T09:30"])).map("".join),
)
def test_rubbish_is_events_or_a_format_error(header, body):
    try:
        assert parse_exposures(header + body, "a", SHOT_NS)
    except FormatError as error:
        assert "\n" not in str(error)
