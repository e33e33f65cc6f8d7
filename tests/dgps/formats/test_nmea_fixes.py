"""NMEA for other programs, and a receiver's own fixes read from its NMEA."""

import json
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.formats.nmea import sentence
from dgps.formats.nmea_fixes import NmeaFixes
from dgps.formats.tracks.nmea import NmeaEncoder
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import calendar_ns, describe
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.signals import satellite_name
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Carrier, Mode, Solutions
from tests.support import program

NEW_YEAR_NS = calendar_ns(2022, 1, 1)


@cache
def solved(interval_s=1.0):
    rover, blocks = Rover(Navigation(), Options()), []
    for event in simulate(Sky("GREC"), Receiver("ROVER"), 6 * interval_s, interval_s):
        if isinstance(event, Observations):
            blocks.append(rover.solve(event))
        else:
            rover.navigation.add(event)
    return Solutions.concatenate(blocks)


def receiver_epoch(time, quality=4, date="311221", sigmas=("0.010", "0.020", "0.030")):
    """In the order of a u-blox receiver, between binary frames."""
    place = "5230.0000000", "N", "00415.0000000", "W"
    return b"".join(
        (
            b"\xb5\x62\x01\x07$\n\xff",
            sentence("GNRMC", time, "A", *place, "1.944", "90.0", date, "", "", "R", "V")
            * bool(date),
            sentence("GNGGA", time, *place, quality, 12, 0.6, 10.5, "M", 47.0, "M", 1.0, "0007"),
            sentence("GNGST", time, 9, "", "", "", *sigmas) * bool(sigmas),
        )
    )


def test_gpsd_finds_the_sky_that_we_saw():
    fixes = solved()
    done = subprocess.run(
        program("gpsdecode"), input=NmeaEncoder().encode(fixes), capture_output=True
    )
    skies = [each for each in map(json.loads, done.stdout.splitlines()) if "satellites" in each]
    theirs = max(skies, key=lambda sky: len(sky["satellites"]))["satellites"]
    elevation_deg = np.degrees(fixes.elevation_rad[3])
    assert len(theirs) == (elevation_deg >= 0).sum() > 20
    assert {each["gnssid"] for each in theirs} >= {0, 2, 3, 6}  # GPS, Galileo, BeiDou, GLONASS
    ours_deg = sorted(elevation_deg[elevation_deg >= 0])
    assert sorted(each["el"] for each in theirs) == pytest.approx(ours_deg, abs=0.6)
    # gpsd 3.22 passes over GSA's system, so only GLONASS, with numbers of its own, can be judged.
    used = [each["svid"] for each in theirs if each["used"] and each["gnssid"] == 6]
    names = map(satellite_name, fixes.satellites[fixes.used[3]].tolist())
    assert used == [int(name[1:]) for name in names if name[0] == "R"]


def test_the_sky_is_told_once_a_second():
    assert NmeaEncoder().encode(solved(0.5)).count(b"GPGSV,3,1") in (3, 4)


@pytest.mark.parametrize(
    ("carrier", "quality", "letter"),
    [(Carrier.NONE, 2, "D"), (Carrier.FLOAT, 5, "F"), (Carrier.FIXED, 4, "R")],
)
def test_the_kind_of_fix_has_its_standard_values(carrier, quality, letter):
    fix = solved()[np.array([0])]
    fix.mode[0], fix.carrier[0], fix.velocity_enu_m_per_s[0] = Mode.DGPS, carrier, (-3, 4, 0)
    rmc, vtg, gga, *_ = map(NMEAReader.parse, NmeaEncoder().encode(fix).splitlines(True))
    assert (gga.quality, rmc.posMode, vtg.posMode) == (quality, letter, "D")
    assert (vtg.cogt, vtg.sogn, vtg.sogk) == (323.13, 9.719, 18)


def test_a_receivers_fix_has_its_date_sigmas_and_speed():
    (fix,) = NmeaFixes(0).feed(receiver_epoch("120000.00"))
    lat_rad, lon_rad, height_m = ecef_to_geodetic(fix.ecef_m[0])
    assert (*np.degrees([lat_rad, lon_rad]), height_m) == pytest.approx((52.5, -4.25, 57.5))
    assert describe(fix.time_ns[0]) == "2021-12-31 12:00:18"
    assert (fix.carrier[0], fix.used.sum(), fix.station_id[0]) == (Carrier.FIXED, 12, 7)
    assert fix.sigma_enu_m[0] == pytest.approx([0.02, 0.01, 0.03])
    assert fix.velocity_enu_m_per_s[0, :2] == pytest.approx([1, 0], abs=1e-3)


def test_gga_alone_is_dated_by_the_hint_and_only_its_first_epoch_waits():
    reader = NmeaFixes(NEW_YEAR_NS)
    given = [reader.feed(receiver_epoch(at, 5, "", ())) for at in ("235959", "000000", "000001")]
    assert list(map(len, given)) == [0, 2, 1]
    times = [describe(fix.time_ns[0]) for fix in given[1]]
    assert times == ["2022-01-01 00:00:17", "2022-01-01 00:00:18"]
    assert np.isnan(given[2][0].sigma_enu_m).all()


@pytest.mark.parametrize("quality", [0, 6, 7, 8])
def test_a_position_that_was_not_measured_is_no_fix(quality):
    (fix,) = NmeaFixes(0).feed(receiver_epoch("120000.00", quality))
    assert fix.mode[0] == Mode.NONE and np.isnan(fix.ecef_m).all()


@given(st.integers(1, 300), st.binary(max_size=40))
def test_any_split_and_any_rubbish_between_epochs_gives_the_same_fixes(size, rubbish):
    data = rubbish.join(receiver_epoch(f"12000{second}.00") for second in range(3))
    reader = NmeaFixes(0)
    fixes = [fix for at in range(0, len(data), size) for fix in reader.feed(data[at : at + size])]
    assert [describe(fix.time_ns[0])[-2:] for fix in fixes] == ["18", "19", "20"]


@given(st.sampled_from(["GGA", "RMC", "GST"]), st.lists(st.text("0123456789.-NSEW", max_size=9)))
def test_no_sentence_breaks_the_reader(kind, fields):
    reader = NmeaFixes(NEW_YEAR_NS)
    reader.feed(receiver_epoch("120000.00")[:-10] + sentence(f"GN{kind}", "120000.00", *fields))
    assert reader.feed(receiver_epoch("120001.00"))[-1].mode[0] == Mode.DGPS


def test_the_frame_is_named_at_first_at_each_change_and_once_a_minute():
    encoder, fix = NmeaEncoder(), solved(0.5)[np.array([-1])]

    def texts(later_s):
        lines = encoder.encode(replace(fix, time_ns=fix.time_ns + later_s * 10**9)).splitlines(True)
        return [NMEAReader.parse(line).text for line in lines if b"TXT" in line]

    fix.mode[:] = Mode.SINGLE
    named = ["FRAME ITRF2020@2024.37"]
    assert (texts(0), texts(1), texts(60)) == (named, [], named)
    fix.mode[:] = Mode.DGPS
    encoder.reference.announce("ETRF2000")
    assert texts(121) == ["FRAME ETRF2000"]
