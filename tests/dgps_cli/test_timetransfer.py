import gzip
import json

import allantools
import numpy as np
import pytest

from tests import support
from tests.in_process import dgps
from tests.support import case


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def transfer(*arguments):
    return json.loads(dgps("timetransfer", *arguments, "--json").stdout)


def station(letter, name):
    folder, facts = case("time/brus_cagz_2011")
    each = facts["stations"][name]
    return folder / each["file"], f"--ecef-{letter}", *each["ecef"]


def sp3():
    return "--sp3", case("time/brus_cagz_2011")[0] / "igs16571.sp3.gz"


@pytest.fixture(scope="module")
def brus_cagz(tmp_path_factory):
    out = tmp_path_factory.mktemp("timetransfer")
    outputs = "-o", out / "out.csv", "--cggtts-a", out / "a", "--cggtts-b", out / "b"
    stations = *station("a", "BRUS"), *station("b", "CAGZ")
    return transfer(*stations, *sp3(), *outputs, "--plot", out / "plot.svg"), out


def test_common_view_follows_the_igs_clocks_to_a_nanosecond(brus_cagz):
    ours = table(brus_cagz[1] / "out.csv")
    reference = table(case("time/brus_cagz_2011")[0] / "reference.csv")
    assert len(ours) == 2880
    np.testing.assert_array_equal(ours["gps_tow"][::10], reference["gps_tow"])
    error_ns = ours["clock_difference_ns"][::10] - reference["clock_difference_ns"]
    assert error_ns.std() < 1
    assert abs(error_ns.mean()) < 1
    assert 0.6 < np.sqrt(np.mean((error_ns / ours["sigma_ns"][::10]) ** 2)) < 1.3


def test_frequency_and_deviations_survive_the_millisecond_steps(brus_cagz):
    summary, out = brus_cagz
    reference = table(case("time/brus_cagz_2011")[0] / "reference.csv")
    igs_s = np.unwrap(reference["clock_difference_ns"], period=1e6) * 1e-9
    assert summary["clock_steps"] == 26
    slope = np.polyfit(reference["gps_tow"], igs_s, 1)[0]
    assert summary["frequency_offset"] == pytest.approx(slope, rel=1e-4)
    ours_s = np.unwrap(table(out / "out.csv")["clock_difference_ns"], period=1e6) * 1e-9
    for key, scale, peer in (
        ("allan_deviation", 1, allantools.oadev),
        ("time_deviation_ns", 1e9, allantools.tdev),
    ):
        expected = scale * peer(ours_s, rate=1 / 30, taus=summary["tau_s"])[1]
        np.testing.assert_allclose(summary[key], expected, rtol=1e-4)
    svg = (out / "plot.svg").read_text()
    assert "Allan deviation" in svg
    assert "mathdefault" not in svg


def test_our_tracks_of_a_maser_follow_its_igs_clock(brus_cagz):
    with gzip.open(case("time/brus_cagz_2011")[0] / "igs16571.clk.gz", "rt") as clocks:
        igs_ns = [float(line.split()[9]) * 1e9 for line in clocks if line.startswith("AR BRUS")]
    lines = (brus_cagz[1] / "a").read_text().splitlines()[19:]
    assert {len(line) for line in lines} == {127}
    assert len({line[13:19] for line in lines}) == 89
    # Without satellite antenna offsets, each range is 1 to 3 m shorter than the orbits say.
    assert 2 < np.median(igs_ns) - np.median([int(line[53:64]) / 10 for line in lines]) < 9


def test_tracks_compare_alike_from_files_and_from_observations(brus_cagz, tmp_path):
    out = brus_cagz[1]
    transfer(out / "a", out / "b", "-o", tmp_path / "files.csv")
    mixed = out / "a", *station("b", "CAGZ"), *sp3(), "-o", tmp_path / "mixed.csv"
    assert "give --antex" in dgps("timetransfer", *mixed).stderr
    files, mixed = (table(tmp_path / f"{name}.csv") for name in ("files", "mixed"))
    assert len(files) == 89
    assert np.median(np.abs(files["clock_difference_ns"] - mixed["clock_difference_ns"])) < 0.05


def test_one_band_without_ionosphere_terms_is_warned_of():
    stations = *station("a", "BRUS"), *station("b", "CAGZ")
    done = dgps("timetransfer", *stations, *sp3(), "--single-frequency")
    assert "no ionosphere terms" in done.stderr
    assert "--antex" not in done.stderr  # that error is common to both sides


def test_two_days_of_version_01_with_delays():
    folder, facts = case("time/cggtts")
    first, second = (
        [folder / f"{n}_{mjd}.cctf" for n in ("javad", "trimble")] for mjd in (57490, 57491)
    )
    for mjd, files in (("57490", first), ("57491", second)):
        reference_ns = facts["common_view"][mjd]["median_ns"]
        assert transfer(*files)["median_ns"] == pytest.approx(reference_ns, abs=1)
    delays = "--cable-delay-a", 10, "--reference-delay-a", 3, "--receiver-delay-b", 2454.2
    both = transfer(*first, "--also-a", second[0], "--also-b", second[1], *delays)
    assert both["epochs"] == 177
    assert both["median_ns"] == pytest.approx(0, abs=1)
    assert abs(both["frequency_offset"]) < 1e-13  # they share one clock


def test_a_folder_and_a_window_are_taken(tmp_path):
    file, *position = station("a", "BRUS")
    (tmp_path / file.name).symlink_to(file)
    window = "--start", "2011-10-10T06:00", "--end", "2011-10-10T07:00", "--interval", 60
    found = transfer(tmp_path, *position, *station("b", "CAGZ"), *sp3(), *window)
    assert (found["epochs"], found["start"]) == (60, "2011-10-10 06:00:00")
    tracks = [case("time/cggtts")[0] / f"{name}_57490.cctf" for name in ("javad", "trimble")]
    assert transfer(*tracks, "--start", "2016-04-12T12:00")["epochs"] == pytest.approx(44, abs=1)


def test_a_compressed_file_of_many_signals(tmp_path):
    file = case("time/cggtts")[0] / "GZGTR560.258"
    (tmp_path / "copy").write_bytes(gzip.compress(file.read_bytes()))
    found = transfer(file, tmp_path / "copy")
    assert (found["signals"], found["epochs"], found["median_ns"]) == (["GPS L1C"] * 2, 89, 0)
    assert transfer(file, file, "--signal", "l5c")["signals"] == ["GPS L5C"] * 2


def test_header_positions_and_the_broadcast_utc():
    folder, pair = case("pairs/fujisawa_kinematic_5km")
    files = folder / pair["rover"], folder / pair["base"], "--nav", folder / pair["nav"][0]
    done = support.dgps("timetransfer", *files, "-o", "-")
    assert done.stdout.startswith("gps_week,gps_tow,clock_difference_ns,")
    assert done.stderr.count("using the position in it") == 2
    assert "an antenna moved" in done.stderr  # this rover drives
    assert "18 s +0.39 ns, as broadcast" in done.stderr
    assert "delays are yours to supply" in done.stderr


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["GZGTR560.258", "EZGTR60.258"], "no satellite is in common view"),
        (["javad_57490.cctf", "trimble_57491.cctf"], "from 2016-04-13"),
        (["GZGTR560.258", "GZGTR560.258", "--signal", "L9"], "both sides have L1C, L1P"),
        (["GZGTR560.258", "EZGTR60.258", "--cggtts-a", "EZGTR60.258"], "overwrite an input"),
    ],
)
def test_a_refusal_leaves_the_output_alone(names, message, tmp_path):
    (out := tmp_path / "out.csv").write_text("kept")
    done = dgps("timetransfer", *names, "-o", out, check=False, cwd=case("time/cggtts")[0])
    assert done.returncode
    assert message in done.stderr
    assert out.read_text() == "kept"
