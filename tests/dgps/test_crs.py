import csv
import re
import subprocess

import numpy as np
import pytest

from dgps.batch import solve
from dgps.crs import ITRF, Crs, Frame, Transformation
from dgps.errors import ConfigError
from dgps.files.recording import Recording
from dgps.geodesy import ecef_to_enu_m
from dgps.georeference import Georeference
from dgps.gpstime import calendar_ns
from dgps.observations import Station
from dgps.settings.coordinates import llh_to_ecef_m
from dgps.solutions import Mode, Reason, Solutions
from tests.flights import BASE, flight
from tests.in_process import dgps
from tests.support import case, program

NEW_YEAR_NS = calendar_ns(2021, 1, 1)
DELFT_M = llh_to_ecef_m((52, 4.4, 50))


def cs2cs(source, target, points):
    text = "\n".join(" ".join(map(str, point)) for point in points)
    command = [program("cs2cs"), "-f", "%.10f", source, target]
    lines = subprocess.check_output(command, input=text + "\n", text=True).splitlines()
    return np.array([line.split()[:3] for line in lines], float)


def both_modes():
    fixes = Solutions.unsolved(NEW_YEAR_NS + np.arange(3), np.empty(0, np.int64))
    fixes.mode[:2], fixes.ecef_m[:2] = (Mode.DGPS, Mode.SINGLE), DELFT_M
    return fixes


def test_dutch_stations_go_between_itrf2014_and_their_headers_etrs89():
    folder, facts = case("networks/netherlands_2021")
    there, back = (
        Transformation("ITRF2014", "ETRS89", DELFT_M),
        Transformation("ETRS89", "ITRF2014", DELFT_M),
    )
    assert "ITRF2014 to ETRF2000" in there.description
    for station in facts["stations"].values():
        header = next(e for e in Recording(folder / station["file"]) if isinstance(e, Station))
        etrs89_m, itrf_m = header.antenna_ecef_m, station["ecef"]
        assert np.linalg.norm(there.to_frame(itrf_m, NEW_YEAR_NS) - etrs89_m) < 0.02
        assert np.linalg.norm(back.to_frame(etrs89_m, NEW_YEAR_NS) - itrf_m) < 0.02


@pytest.mark.parametrize(
    ("source", "target", "theirs", "llh"),
    [
        ("EPSG:4936", "EPSG:25831", None, (52, 4.4, 50)),
        ("EPSG:4936", "EPSG:28992", None, (52, 4.4, 50)),
        ("EPSG:4936", "EPSG:25831+5773", None, (52, 4.4, 50)),
        ("EPSG:4978", "EPSG:32755", None, (-35.3, 149, 800)),
        ("EPSG:7789", "EPSG:7855", None, (-35.3, 149, 800)),  # GDA2020
        ("EPSG:7789", "EPSG:6343", None, (40, -99, 600)),  # NAD83(2011)
        ("EPSG:7789", "EPSG:26914", "EPSG:6343", (40, -99, 600)),  # plain NAD83 is taken for it
        ("EPSG:6317", "EPSG:6539", None, (40.7, -73.9, 10)),  # in feet
    ],
)
def test_map_coordinates_agree_with_cs2cs_to_a_millimetre(source, target, theirs, llh):
    ecef_m = llh_to_ecef_m(llh)
    ours = Transformation(source, target, ecef_m).apply(ecef_m, NEW_YEAR_NS)
    axes = 3 if "+" in target else 2
    expected = cs2cs(source, theirs or target, [(*ecef_m, 2021.0)])[0]
    np.testing.assert_allclose(ours[:axes], expected[:axes], atol=1e-3, rtol=0)


def test_each_mode_of_one_track_goes_to_the_map_from_its_own_frame():
    reference = Georeference(Frame("EPSG:4936"), Crs("EPSG:25831"))
    assert reference.frames(both_modes()) == ["ETRS89", "ITRF2020@2021.00", ""]
    corrected, alone, unsolved = reference.project(both_modes())
    assert corrected[:2] - alone[:2] == pytest.approx((0.52, 0.59), abs=0.01)  # 32 years of drift
    assert np.isnan(unsolved).all()


@pytest.mark.parametrize(("sigma_m", "frame"), [(0.2, "ETRS89"), (2, "ITRF2020@2021.00")])
def test_a_track_that_the_carrier_holds_after_its_corrections_stays_in_their_frame(sigma_m, frame):
    fixes, reference = both_modes()[:2], Georeference(Frame("EPSG:4936"), Crs("EPSG:25831"))
    fixes.reason[1], fixes.covariance_enu_m2[1] = Reason.CORRECTIONS_TOO_OLD, sigma_m**2 * np.eye(3)
    assert reference.frames(fixes) == ["ETRS89", frame]
    assert np.array_equal(*reference.project(fixes)) == (frame == "ETRS89")


@pytest.mark.parametrize(
    ("announced", "named", "east_m"),
    [
        (None, "base", 0),
        ("ETRF2000(R08)", "ETRF2000(R08)", 0),
        ("ITRF2014(2021.0)", "ITRF2014(2021.0)", -0.52),
        ("=cmd|,\n", "base", 0),
        ("Atlantis", "Atlantis", 0),
    ],
)
def test_a_base_may_announce_its_frame(announced, named, east_m, caplog):
    reference, fix = Georeference(crs=Crs("EPSG:25831")), both_modes()[:1]
    reference.announce(announced)
    assert reference.frames(fix) == [named]
    assert reference.project(fix)[0, 0] - 596108.457 == pytest.approx(east_m, abs=0.01)
    assert ("give --base-crs" in caplog.text) == ("TRF" not in named)


def test_columns_carry_the_systems_own_units():
    assert Crs("EPSG:6539").columns == ("easting_ft", "northing_ft", "altitude_m")
    assert Crs("ETRS89").columns == ("longitude_deg", "latitude_deg", "altitude_m")


def test_a_missing_grid_is_named_with_its_address(caplog):
    rough = Transformation("ETRS89", "EPSG:28992", DELFT_M)
    if rough.accuracy_m < 0.01:
        pytest.skip("the Dutch grids are installed")
    assert "good to 0.25 m" in caplog.text and "/nl_nsgi_rdtrans2018.tif into" in caplog.text
    with pytest.raises(ConfigError, match="needs the grid nl_nsgi_nlgeo2018"):
        Transformation(ITRF, "EPSG:7415", DELFT_M)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--crs EPSG:999999", "--crs: PROJ knows no coordinate system"),
        ("--crs Amers", "whole name"),
        ("--crs EPSG:5773", "join a height datum to a map"),
        ("--crs EPSG:7855", "outside the area of GDA2020 / MGA zone 55"),
        ("--base-crs EPSG:28992", "not on the ellipsoid of GNSS"),
        ("--base-crs ITRF2014@soon", "expected a year"),
        ("--base-crs GDA2020 --crs EPSG:25831", "outside the area of GDA2020"),
        ("--base-llh 52 4 50", "given twice"),
        ("--geoid absent.gtx", "absent.gtx"),
    ],
)
def test_a_wrong_system_gets_one_line_and_no_file(tmp_path, flags, words):
    done = dgps("solve", *flight(tmp_path), *flags.split(), "-o", tmp_path / "a.csv", check=False)
    assert done.returncode and words in done.stderr.splitlines()[-1]
    assert not (tmp_path / "a.csv").exists()


def test_solve_writes_every_output_at_the_mark_and_gdal_reads_them_there(tmp_path):
    paths = [tmp_path / f"a.{kind}" for kind in ("csv", "geojson", "kml", "gpx", "pos")]
    outputs = [word for path in paths for word in ("-o", path)]
    systems = "--base-crs", "ETRS89", "--crs", "EPSG:25831", "--antenna-height", 2
    done = dgps("solve", *outputs, *flight(tmp_path), *systems)
    assert "ETRS89 to ETRS89 / UTM zone 31N by UTM zone 31N; accuracy: exact" in done.stderr
    assert all("ETRS89" in path.read_text() for path in paths)

    rows = list(csv.DictReader(paths[0].read_text().splitlines()))
    assert [*rows[0]][22:] == ["carrier", "frame", "easting_m", "northing_m", "altitude_m", "crs"]
    ecef_m, map_m, place = (
        np.array([[row[name] for name in names.split()] for row in rows], float)
        for names in ("x_m y_m z_m", "easting_m northing_m altitude_m", "lon_deg lat_deg")
    )
    np.testing.assert_allclose(map_m, cs2cs("EPSG:4936", "EPSG:25831", ecef_m), atol=1e-3, rtol=0)
    files = {"base": tmp_path / "base.obs", "nav": str(tmp_path / "sky.nav")}
    antenna_m = solve(tmp_path / "rover.obs", **files, base_ecef_m=np.array(BASE.ecef_m)).ecef_m
    np.testing.assert_allclose(ecef_to_enu_m(ecef_m, antenna_m), [(0, 0, -2)] * 20, atol=2e-4)

    for path in paths[1:3]:
        report = subprocess.check_output([program("ogrinfo"), "-ro", "-al", path], text=True)
        points = re.findall(r"POINT Z \((\S+) (\S+) ", report)
        np.testing.assert_allclose(np.array(points, float), place, atol=2e-9, rtol=0)
        assert re.search(r"frame \(String\) = ETRS89", report)
