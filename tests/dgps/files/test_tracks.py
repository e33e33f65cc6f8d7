import json
import math
import os
import re
import resource
import signal
import struct
import subprocess
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from dgps.errors import ConfigError, FormatError
from dgps.files.tracks import LiveTrack, read_track, write_track
from dgps.formats.decimals import iso_time, join_decimals
from dgps.formats.nmea import Gga, format_gga
from dgps.formats.tracks.nmea import NmeaEncoder, position_report
from dgps.formats.tracks.reading import SIGMAS, parse_track
from dgps.geodesy import geodetic_to_ecef_m
from dgps.geoid import Geoid
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar_ns
from dgps.signals import satellite_id
from dgps.solutions import Carrier, Mode, Solutions
from tests.link_support import connect, running, server
from tests.support import case, free_port, program, score, shared

LAT_DEG, LON_DEG, HEIGHT_M = -35.315525, -149.010055, 799.925
ECEF_M = geodetic_to_ecef_m(math.radians(LAT_DEG), math.radians(LON_DEG), HEIGHT_M)
START_NS = calendar_ns(2021, 12, 31, 23, 59, 58) + 18 * SECOND_NS  # the UTC year turns
SUFFIXES = ".csv", ".pos", ".nmea", ".gpx", ".geojson", ".kml"
GPX = "{http://www.topografix.com/GPX/1/1}"
RELEASED = {  # as the first release wrote them
    ".csv": (
        "gps_week,gps_tow,utc,mode,x_m,y_m,z_m,lat_deg,lon_deg,height_m,clock_m,sigma_e_m,sig"
        "ma_n_m,sigma_u_m,satellites,gdop,pdop,hdop,vdop,tdop,age_s,station\n"
        "2190,518416.000,2021-12-31T23:59:58.000Z,dgps,-4467103.2240,-2683039.5460,-3666948.6"
        "743,-35.315525000,-149.010055000,799.9250,7.0000,1.5811,1.5811,3.0000,16,2.00,1.80,0"
        ".90,1.50,1.00,1.5,42\n"
    ),
    ".pos": (
        "% program   : dgps\n"
        "% Q is 4 for DGPS and 5 for standalone; ns counts satellites\n"
        "%  GPST              x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns   sdx(m)   sdy("
        "m)   sdz(m)  sdxy(m)  sdyz(m)  sdzx(m) age(s)  ratio\n"
        "2190 518416.000  -4467103.2240  -2683039.5460  -3666948.6743   4  16   2.2170   2.10"
        "07   2.1615   1.5224   0.7276   1.8052   1.50    0.0\n"
    ),
}


def made_up(count=4, first=0, ecef_m=ECEF_M):
    """DGPS fixes a second apart."""
    names = [f"G{number:02d}" for number in range(1, 15)] + ["R03", "E07"]
    time_ns = START_NS + (first + np.arange(count)) * SECOND_NS
    fixes = Solutions.unsolved(time_ns, np.array([satellite_id(name) for name in names]))
    fixes.mode[:], fixes.ecef_m[:], fixes.used[:] = Mode.DGPS, ecef_m, True
    fixes.covariance_enu_m2[:] = [[2.5, 1.5, 0], [1.5, 2.5, 0], [0, 0, 9]]
    fixes.velocity_enu_m_per_s[:], fixes.dop[:] = (-3, 4, 0), (2, 1.8, 0.9, 1.5, 1)
    fixes.age_s[:], fixes.station_id[:], fixes.residual_m[:], fixes.clock_m[:] = 1.5, 42, 0.25, 7
    return fixes


def mixed():
    """dgps, none, single, dgps."""
    fixes = made_up()
    fixes.assign([1], Solutions.unsolved(fixes.time_ns[1:2], fixes.satellites))
    fixes.mode[2] = Mode.SINGLE
    return fixes


def written(path, fixes, **keywords):
    with write_track(path, **keywords) as write:
        for block in (fixes[:0], fixes[:1], fixes[1:2], fixes[2:]):
            write(block)
    return path


def count_rows(path):
    if path.suffix == ".gpx":
        return len(list(ElementTree.parse(path).iter(f"{GPX}trkpt")))
    if path.suffix == ".kml":
        return len(ElementTree.parse(path).findall(".//{*}Placemark"))
    if path.suffix == ".geojson":
        return len(json.loads(path.read_text())["features"])
    return len(read_track(path))


def add_live(path, fixes):
    track = LiveTrack(path)
    track.write(fixes)
    track.close()


@pytest.fixture
def grid(tmp_path):
    """A world in 90 degree steps: 20 m everywhere but the equator's 180 W, which has 110 m."""
    nodes_m = np.full((3, 4), 20, ">f4")
    nodes_m[1, 0] = 110
    path = tmp_path / "world.gtx"
    path.write_bytes(struct.pack(">4d2i", -90, -180, 90, 90, 3, 4) + nodes_m.tobytes())
    return path


def test_the_geoid_is_interpolated_across_the_date_line(grid, tmp_path):
    found_m = Geoid(grid).separation_m([0, 0, 45, 90, np.nan], [180, 135, -135, 0, 0])
    np.testing.assert_allclose(found_m, [110, 65, 42.5, 20, np.nan])
    grid.write_bytes(grid.read_bytes()[:20])
    grid = grid.rename(tmp_path / "cut.gtx")
    with pytest.raises(FormatError, match="not a geoid grid"):
        Geoid(grid)


def test_pynmeagps_reads_every_sentence(tmp_path, grid):
    lines = written(tmp_path / "a.nmea", mixed(), geoid=grid).read_bytes().splitlines(True)
    messages = [NMEAReader.parse(line) for line in lines]
    rmc, gga, *gsa, _, gst, zda = [m for m in messages if m.msgID not in ("VTG", "GSV")][:9]
    assert (gga.lat, gga.lon) == pytest.approx((LAT_DEG, LON_DEG), abs=2e-9)
    assert gga.alt + gga.sep == pytest.approx(HEIGHT_M) and gga.sep == pytest.approx(55.855)
    assert (gga.quality, gga.numSV, gga.HDOP, gga.diffAge, gga.diffStation) == (2, 16, 0.9, 1.5, 42)
    assert (rmc.posMode, rmc.spd, rmc.cog) == ("D", 9.719, 323.13)
    assert [(m.systemId, m.svid_01) for m in gsa] == [("1", 1), ("1", 13), ("2", 67), ("3", 7)]
    assert (gst.rangeRms, gst.stdMajor, gst.stdMinor, gst.orient, gst.stdAlt) == (0.25, 2, 1, 45, 3)
    assert (zda.year, zda.month, zda.day, str(zda.time)) == (2021, 12, 31, "23:59:58")
    _, none, single, _ = (message for message in messages if message.msgID == "GGA")
    assert (none.quality, none.lat, single.quality, single.diffStation) == (0, "", 1, "")
    assert (messages[-1].year, str(messages[-1].time)) == (2022, "00:00:01")


def test_the_report_to_a_caster_is_the_latest_fix():
    assert position_report(mixed()[:2]).startswith(b"$GPGGA,235958.00,3518.9315000,S,")
    assert position_report(mixed()[1:2]) is None


def test_gpsd_reports_a_dgps_fix_at_the_same_position(tmp_path, grid):
    def rover(peer):
        for epoch in range(600):
            peer.sendall(NmeaEncoder(Geoid(grid)).encode(made_up(1, epoch)))
            time.sleep(0.1)

    port, env = free_port(), os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    alone = [program("unshare"), "-i"] if os.geteuid() == 0 else []  # keep off NTP's memory
    with server(rover) as feed:
        command = [*alone, program("gpsd"), "-Nnb", "-S", str(port), f"tcp://127.0.0.1:{feed}"]
        with running(command, tmp_path / "log", env=env), connect(port) as client:
            client.sendall(b'?WATCH={"enable":true,"json":true};')
            fix = next(r for r in map(json.loads, client.makefile()) if "altHAE" in r)
    assert (fix["mode"], fix["status"], fix["dgpsAge"], fix["dgpsSta"]) == (3, 2, 1.5, 42)
    assert (fix["lat"], fix["lon"]) == pytest.approx((LAT_DEG, LON_DEG), abs=1e-8)
    assert fix["altHAE"] == pytest.approx(HEIGHT_M, abs=1e-3)


def test_pos_is_read_by_the_scorer_and_by_rtklib(tmp_path):
    folder, facts = case("pairs/geonet_3km")
    path = written(tmp_path / "a.pos", made_up(ecef_m=np.add(facts["truth_ecef"], (0, 0.3, 0.4))))
    assert score(folder, path).items() >= {"solved": 4, "rms_3d_m": 0.5}.items()
    subprocess.run([program("pos2kml"), "-gpx", "-a", "-tu", written(path, mixed())], check=True)
    theirs = list(ElementTree.parse(tmp_path / "a.gpx").iter(f"{GPX}wpt"))
    ours = list(ElementTree.parse(written(tmp_path / "b.gpx", mixed())).iter(f"{GPX}trkpt"))
    assert len(ours) == 3
    for one, other in zip(ours, theirs, strict=True):
        for key in ("lat", "lon"):  # .pos rounds to 0.1 mm
            assert float(one.get(key)) == pytest.approx(float(other.get(key)), abs=2e-9)
        assert one.findtext(f"{GPX}time")[:19] == other.findtext(f"{GPX}time")[:19]
        assert one.findtext(f"{GPX}fix") == other.findtext(f"{GPX}fix")


def test_geojson_has_longitude_first_and_no_nan(tmp_path):
    text = written(tmp_path / "a.geojson", mixed()).read_text()
    first, single, _ = json.loads(text, parse_constant=pytest.fail)["features"]
    assert first["geometry"]["coordinates"] == [LON_DEG, LAT_DEG, HEIGHT_M]
    assert first["properties"]["utc"] == "2021-12-31T23:59:58.000Z"
    assert single["properties"].items() >= {"mode": "single", "age_s": None}.items()


@pytest.mark.parametrize("suffix", SUFFIXES[:3])
def test_our_tracks_read_back_whatever_their_name(tmp_path, suffix):
    track = read_track(written(tmp_path / f"a{suffix}", mixed()).rename(tmp_path / "b"))
    assert track.time_ns.tolist() == mixed().time_ns[[0, 2, 3]].tolist()
    assert track.corrected.tolist() == [True, False, True]
    np.testing.assert_allclose(track.ecef_m, [ECEF_M] * 3, atol=1e-3, rtol=0)
    sigma_m = np.column_stack([track.details[name] for name in SIGMAS])
    np.testing.assert_allclose(sigma_m, mixed().sigma_enu_m[[0, 2, 3]], atol=2e-3)
    assert track.details["satellites"].tolist() == mixed().used[[0, 2, 3]].sum(axis=1).tolist()
    assert np.isfinite(track.details["age_s"]).tolist() == [True, False, True]
    assert track.unsolved_ns.tolist() == [mixed().time_ns[1]] * (suffix != ".pos")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_live_is_valid_after_each_row_and_equals_batch(tmp_path, suffix):
    track = LiveTrack(path := tmp_path / f"live{suffix}")
    for epoch in range(4):
        track.write(made_up(1, epoch))
        assert count_rows(path) == epoch + 1
    with pytest.raises(ConfigError, match="another rover"):
        LiveTrack(path)
    track.close()
    assert path.read_bytes() == written(tmp_path / f"batch{suffix}", made_up()).read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_restart_after_a_tear_anywhere_keeps_every_whole_row(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    path = tmp_path / f"a{suffix}"
    add_live(path, made_up(2))
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 7), len(whole) - 1, len(whole)]:
        path.write_bytes(whole[:size] + b"\0" * 99 * (size > len(whole) - 50))
        add_live(path, made_up(0))
        add_live(path, made_up(1, 9))
        kept = whole[: whole.rfind(b"\n", 0, min(size, len(whole) - 1)) + 1]
        assert path.read_bytes().startswith(kept) and count_rows(path) >= 1
    assert count_rows(path) == 3
    assert path.read_bytes().count(whole.partition(b"\n")[0]) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_of_another_kind_is_left_alone(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_text("name,price\napple,1\n")
    with pytest.raises(ConfigError, match="move it away"):
        LiveTrack(path)
    assert path.read_text() == "name,price\napple,1\n"


@pytest.mark.parametrize("suffix", [".csv", ".geojson"])
@pytest.mark.usefixtures("no_bytecode")
def test_a_full_disk_costs_only_its_rows(tmp_path, suffix, caplog):
    track = LiveTrack(path := tmp_path / f"a{suffix}")
    limits, handler = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 30, limits[1]))
    try:
        track.write(made_up(1))
        track.write(made_up(1, 1))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    track.write(made_up(1, 2))
    track.close()
    assert (count_rows(path), track.lost_epochs, caplog.text.count("rows are lost")) == (1, 2, 1)


@pytest.mark.parametrize("suffix", [".csv", ".pos"])
def test_a_track_of_the_first_release_is_continued_in_its_own_columns(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_text(RELEASED[suffix])
    fixed = made_up(1, 9)
    fixed.carrier[:] = Carrier.FIXED
    add_live(path, fixed)
    assert path.read_text().startswith(RELEASED[suffix])
    assert read_track(path).carrier.tolist() == [0, 0 if suffix == ".csv" else Carrier.FIXED]
    assert len({line.count(",") for line in path.read_text().splitlines()}) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_says_fixed_or_float_and_has_no_negative_zero(tmp_path, suffix):
    fixes = made_up(3, ecef_m=geodetic_to_ecef_m(-1e-13, -1e-13, -1e-6))
    fixes.carrier[:], fixes.clock_m[:] = list(Carrier), -1e-6
    text = (path := written(tmp_path / f"a{suffix}", fixes)).read_text()
    assert not re.search(r"-0\.0*\b(?!\d)", text)
    if suffix in SUFFIXES[:3]:
        assert read_track(path).carrier.tolist() == list(Carrier)
    else:
        assert re.findall('[>"](float|fixed)[<"]', text)[-2:] == ["float", "fixed"]


@given(st.floats(-1e8, 1e8) | st.just(math.nan), st.integers(0, 9))
def test_a_cell_is_its_number_to_the_last_decimal(value, places):
    (row,) = join_decimals(np.array([[value], [1.0]]), np.array([places, 0]))
    if math.isnan(value):
        assert row == ",1"
    else:
        assert re.fullmatch(r"-?(0|[1-9]\d*)" + rf"\.\d{{{places}}}" * (places > 0) + ",1", row)
        assert abs(float(row[:-2]) - value) <= 0.5 * 10**-places + 2e-15 * (abs(value) + 1)


def test_a_live_track_can_go_to_standard_output(capfd):
    add_live(Path("-"), made_up())
    assert len(parse_track(capfd.readouterr().out, "-")) == 4


@pytest.mark.parametrize("form", ["-e", "-t", "-t -u -s ,", "-g -u"])
def test_every_form_of_rtklib_pos_is_the_same_track(tmp_path, form):
    folder, tracks = shared("data/pairs/geonet_3km"), []
    for options in ("-e -t", form):
        inputs = folder / "07590920.05o", folder / "30400920.05n"
        command = [program("rnx2rtkp"), "-p", "0", "-ti", "600", *options.split(), *inputs]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        tracks.append(parse_track(text, form))
    assert len(tracks[0]) > 4 and tracks[0].time_ns.tolist() == tracks[1].time_ns.tolist()
    np.testing.assert_allclose(tracks[0].ecef_m, tracks[1].ecef_m, atol=1e-3, rtol=0)
    for name in (*SIGMAS, "satellites"):  # RTKLIB's turn to east, north and up checks ours
        assert tracks[0].details[name] == pytest.approx(tracks[1].details[name], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "gps_week,gps_tow,x,y,z\n2176,0.5,6378137.25,0,0",
        "Truth\nsep=;\n\nGPS Week; TOW; X (m); Y (m); Z (m)\n2.176;0,5;6.378.137,25;0;0\n;;;;\n",
        '"z","y","x","tow","week",\n0,0,"6,378,137.25",0.5,"2176.0",',
        "week,tow,x,y,z\n2176,0.5,6378137.25,0,0\n2176,1.5,NaN,NaN,NaN\n",
        "week\ttow\tlat\tlon\theight\n2176\t0.5\t0\t0\t0.25",
    ],
)
def test_a_truth_csv_as_spreadsheets_save_it(text):
    track = parse_track(text, "truth.csv")
    assert track.time_ns.tolist() == [2176 * WEEK_NS + SECOND_NS // 2]
    assert track.ecef_m.tolist() == [[6378137.25, 0, 0]]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2176,1,35.3,139.4,50", "a.csv:2: not a place on Earth"),
        ("2176,1,6.38E+06,0,0", "a.csv:2: .*lost its digits"),
        ("2176,1,6378137,25,0,0", "a.csv:2: .*decimal points"),
        ("2176,1,6378137", "a.csv:2: the row has only 3"),
        ("2176,noon,6378137,0,0", "a.csv:2: expected a number for the time of week"),
        ("2176,1,6378137,,0", "a.csv:2: expected a number for y"),
        ("", "a.csv: holds no positions"),
    ],
)
def test_a_bad_row_is_named(row, words):
    with pytest.raises(FormatError, match=words):
        parse_track(f"gps_week,gps_tow,x,y,z\n{row}\n", "a.csv")


def test_gga_alone_needs_a_date():
    text = format_gga(Gga(lat_deg=1, lon_deg=2, utc_s=60)).decode()
    with pytest.raises(FormatError, match="--date"):
        parse_track(text, "a")
    found_ns = parse_track(text, "a", calendar_ns(2021, 5, 6, 12)).time_ns
    assert found_ns.tolist() == [calendar_ns(2021, 5, 6, 0, 1, 18)]


@given(
    st.sampled_from(["week,tow,x,y,z\n", "% GPST x-ecef\n", "% UTC latitude(d'\")\n"]),
    st.text('0129e,.:/- "\n\0', max_size=60),
)
def test_rubbish_is_a_track_or_a_format_error(header, body):
    try:
        assert np.isfinite(parse_track(header + body, "a").ecef_m).all()
    except FormatError as error:
        assert "\n" not in str(error)


@given(st.integers(-(10**9), 10**9) | st.integers(0, 6 * 10**12))
@example(-17_000)
def test_a_time_is_written_as_numpy_writes_it_even_before_1980(ms):
    expected = np.datetime64("1980-01-06", "ms") + np.timedelta64(ms, "ms")
    assert iso_time(ms * 10**6) == f"{expected}Z"
