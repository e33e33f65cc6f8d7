import json
import pickle
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import dgps
from dgps.files.tracks import read_track
from dgps.gpstime import calendar
from rover.demo.bench import BASE, ROVER
from tests import in_process
from tests.library.demo_files import EPOCHS, SKY

START = calendar(SKY.start_ns)


@pytest.fixture(scope="module")
def fixes(files):
    return dgps.solve(files[0], base=files[1], nav=files[2])


@pytest.fixture(scope="module")
def corrections(files):
    return dgps.Base(dgps.read_navigation(files[2])).correct(dgps.Recording(files[1]))


def decoded(data):
    decoder = dgps.StreamDecoder(SKY.start_ns)
    return decoder.feed(data) + decoder.finish()


def solved(files, data, navigation):
    blocks = dgps.solve_in_step(dgps.Rover(navigation), dgps.Recording(files[0]), decoded(data))
    return dgps.Solutions.concatenate(blocks)


def test_importing_the_package_loads_nothing_heavy():
    ask = "import sys, dgps; dgps.DgpsError; print(dgps.__version__, 'numpy' in sys.modules)"
    said = subprocess.check_output([sys.executable, "-c", ask], text=True)
    assert said.split() == [in_process.dgps("--version").stdout.split()[1], "False"]


def test_an_element_knows_its_name_and_text(fixes):
    assert fixes.reason[0].text == fixes[0].reason.text == "corrected"
    assert {each.name for each in fixes[5:].mode} == {"DGPS"}
    assert pickle.loads(pickle.dumps(fixes)).carrier[-1].name == "FIXED"


def test_modes_are_still_plain_integers_in_every_other_use(fixes):
    assert fixes.mode.dtype == np.int64 and type(fixes.mode == 2) is np.ndarray
    assert json.dumps([fixes.mode[0].item(), *fixes.mode[:1].tolist()]) == "[2, 2]"
    assert f"{fixes.mode[0]} {fixes.mode[:2]!r} {~(fixes.mode[0] == 2)}" == "2 array([2, 2]) False"
    assert np.bincount(fixes.mode).tolist() == [0, 0, EPOCHS] and fixes.mode.sum() == 2 * EPOCHS
    assert dgps.Mode(fixes.mode[0]) is dgps.Mode.DGPS


def test_a_base_s_rtcm2_carries_its_corrections(corrections):
    first = next(e for e in decoded(corrections.rtcm2) if isinstance(e, dgps.RangeCorrections))
    sent, made = first.to_dataframe(), corrections.to_dataframe()
    both = sent.merge(made, on=["gps_time", "satellite", "iod", "usable"])
    assert len(both) == len(sent) >= 8
    assert both.prc_m_x.to_numpy() == pytest.approx(both.prc_m_y.to_numpy(), abs=0.02)
    assert set(made.satellite.str[0]) == {"G", "E"}


def test_a_base_gives_the_corrections_of_the_command(files, corrections, tmp_path):
    in_process.dgps("corrections", files[1], "--nav", files[2], "-o", tmp_path / "all.csv")
    assert corrections.prc_m == pytest.approx(pd.read_csv(tmp_path / "all.csv").prc_m, abs=1e-3)


def test_a_base_s_rtcm3_brings_its_ephemerides_and_fixes_a_rover(files, corrections):
    fixes = solved(files, corrections.rtcm3, dgps.Navigation())
    assert fixes.carrier[-1] == dgps.Carrier.FIXED
    assert fixes.ecef_m[-1] == pytest.approx(ROVER.ecef_m, abs=0.05)


def test_a_base_takes_a_receiver_s_bytes_in_any_pieces(demo):
    data, decoder = (demo / "base.rtcm3").read_bytes(), dgps.StreamDecoder(SKY.start_ns)
    base = dgps.Base(station_id=9, messages="1005(10),MSM4(10)")
    pieces = [base.correct(decoder.feed(data[at : at + 999])) for at in range(0, len(data), 999)]
    assert b"".join(e.rtcm2 for e in pieces) == dgps.Base(station_id=9).correct(decoded(data)).rtcm2
    events = decoded(b"".join(each.rtcm3 for each in pieces))
    assert sum(len(e) for e in events if isinstance(e, dgps.Observations)) == EPOCHS // 10
    assert {e.station_id for e in events if isinstance(e, dgps.Station)} == {9}


def test_a_base_in_the_wrong_place_says_so_and_misleads_no_rover(files):
    navigation = dgps.read_navigation(files[2])
    base = dgps.Base(navigation, np.add(BASE.ecef_m, [300, 0, 0]))
    made = base.correct(dgps.Recording(files[1]))
    assert "from its stated position" in base.warning
    assert not made.usable[made.time_ns == made.time_ns[-1]].any()
    for data in made.rtcm2, made.rtcm3:
        assert solved(files, data, navigation).mode[-1] == dgps.Mode.SINGLE


def test_a_base_without_a_position_warns_once_and_sends_nothing(files, caplog):
    blocks = [e for e in dgps.Recording(files[1]) if isinstance(e, dgps.Observations)]
    made = dgps.Base().correct([blocks[0][:1], blocks[0][1:]])
    assert (len(made), made.rtcm2, made.rtcm3, len(made.to_dataframe())) == (0, b"", b"", 0)
    assert caplog.text.count("give ecef_m") == 1


def test_tables_have_real_times_and_names(files, fixes, corrections):
    block = next(e for e in dgps.Recording(files[0]) if isinstance(e, dgps.Observations))
    for table in block.to_dataframe(), corrections.to_dataframe(), fixes.to_dataframe():
        assert table.gps_time[0] == START
        assert table.utc[0] == START.replace(tzinfo=UTC) - timedelta(seconds=18)
    row = block.to_dataframe().iloc[0]
    assert (row.satellite, row.signal, row.code_m) == ("G09", "1C", block.code_m[0])
    row = fixes.to_dataframe().iloc[-1]
    assert (row["mode"], row.carrier, row.z_m) == ("dgps", "fixed", fixes.ecef_m[-1, 2])
    assert dgps.Solutions.concatenate([]).to_dataframe().empty


def test_without_pandas_a_table_says_what_to_install(fixes, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(dgps.DgpsError, match="pip install pandas"):
        fixes.to_dataframe()


@pytest.mark.parametrize("suffix", ["csv", "pos", "gpx", "kml", "geojson", "nmea"])
def test_a_written_track_is_that_of_the_command(files, fixes, tmp_path, suffix):
    ours, theirs = tmp_path / f"ours.{suffix}", tmp_path / f"theirs.{suffix}"
    dgps.write_track(str(ours), fixes)
    in_process.dgps("solve", files[0], "--base", files[1], "--nav", files[2], "-o", theirs)
    assert ours.read_text() == theirs.read_text()


def test_a_track_may_have_map_coordinates(fixes, tmp_path):
    dgps.write_track(tmp_path / "map.csv", fixes, crs="EPSG:25831", base_crs="ETRS89")
    assert len(read_track(tmp_path / "map.csv").time_ns) == EPOCHS
    assert ",5764" in (tmp_path / "map.csv").read_text()  # the northing near Delft


def test_a_decoder_takes_the_time_of_a_computer_that_starts_in_1970(demo):
    decoder = dgps.StreamDecoder(-3657 * 86_400 * 10**9)
    events = decoder.feed((demo / "base.rtcm3").read_bytes()) + decoder.finish()
    assert sum(len(e) for e in events if isinstance(e, dgps.Observations)) == EPOCHS


def test_times_come_from_dates_and_texts():
    assert dgps.gps_time_ns(date(1980, 1, 7)) == 86_400 * 10**9
    assert dgps.gps_time_ns(START) == dgps.gps_time_ns(START.isoformat()) == SKY.start_ns
    assert dgps.gps_time_ns(START.replace(tzinfo=UTC)) == SKY.start_ns + 18 * 10**9
    assert abs(dgps.gps_time_ns() - dgps.gps_time_ns(datetime.now(UTC))) < 60 * 10**9


@pytest.mark.parametrize(
    "call",
    """
    Base("brdc.nav")
    Base(ecef_m=(52.0, 4.4))
    Base(ecef_m=(52.0, 4.4, 30.0))
    Base(ecef_m=[nan] * 3)
    Base(options={"systems": "G"})
    Base(station_id=5000)
    Base(messages="1004")
    Base(messages=1005)
    Base().correct(b"\\xd3")
    Base().correct(["base.obs"])
    Base().correct(None)
    Navigation("brdc.nav")
    Observations.concatenate([])
    Options(systems="GPS")
    Recording(5)
    Rover(None)
    Rover(Navigation(), "GE")
    Rover(Navigation(), base_ecef_m="here")
    Rover(Navigation()).receive(b"\\xd3")
    Rover(Navigation()).solve("rover.obs")
    Solutions.concatenate(None)
    Solutions.concatenate([fixes, 5])
    StreamDecoder("2024-05-15")
    StreamDecoder(0, "print")
    StreamDecoder(0).feed("text")
    ecef_to_enu_m([1, 2, 3], [1, 2])
    ecef_to_enu_m([[1, 2, 3]] * 2, [[1, 2, 3]] * 3)
    ecef_to_geodetic("Delft")
    ecef_to_geodetic([1, 2, 3, 4, 5, 6])
    geodetic_to_ecef_m(None, 0, 0)
    geodetic_to_ecef_m([0, 1], [0, 1, 2], 0)
    gps_time_ns("yesterday")
    gps_time_ns(5)
    plot_distribution({})
    plot_errors("track.csv")
    plot_height(None)
    plot_scatter(fixes, "here")
    plot_scatter(fixes, ("a", "b", "c"))
    plot_sky("track.csv")
    plot_track([1, 2])
    read_link(2101)
    read_link("ftp://127.0.0.1")
    read_link("tcp://127.0.0.1:9", timeout_s="long")
    read_link("tcp://127.0.0.1:9", gga=b"$GPGGA")
    read_navigation(5)
    satellite_name("G05")
    satellite_name(-1)
    signal_code(None)
    solve(None)
    solve("rover.obs", mask_deg="low")
    solve_in_step(None, [])
    solve_in_step(Rover(Navigation()), "rover.obs")
    write_track("track.shp", fixes)
    write_track("track.csv", [fixes])
    write_track(fixes, "track.csv")
    write_track("track.csv", fixes, crs="flat")
    """.strip().split("\n    "),
)
def test_a_bad_argument_gets_one_line(call, fixes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {name: getattr(dgps, name) for name in dgps.__all__}
    with pytest.raises(dgps.DgpsError) as caught:
        eval(call, names | {"fixes": fixes, "nan": np.nan})
    assert "\n" not in str(caught.value)
    assert not [*tmp_path.iterdir()]
