import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from dgps.formats.nmea import Gga, format_gga, parse_gga, sentence

RTKLIB = b"$GNGGA,113413.57,3552.2000000,N,13823.4000000,E,1,00,1.0,958.246,M,41.754,M,0.0,0000*51"


def test_a_long_sentence_gives_the_ellipsoidal_height():
    fix = parse_gga(b"\xd3\x00$rubbish" + RTKLIB + b"\r\n")
    assert (fix.lat_deg, fix.lon_deg, fix.height_m) == pytest.approx((35.87, 138.39, 1000))
    assert fix.utc_s == pytest.approx(11 * 3600 + 34 * 60 + 13.57)


@pytest.mark.parametrize(
    "line",
    [
        RTKLIB.replace(b"*51", b"*52"),
        sentence("GPGGA,,,,,,0,00,,,M,,M,,"),
        sentence("GPGGA,000000,0000.00,N,00000.00,E,0,00,,,M,,M,,"),
        sentence("GPGGA,000000,9100.00,N,00100.00,E,1"),
        sentence("GPGGA,000000,nan,N,inf,E,1"),
        sentence("GPRMC"),
    ],
)
def test_no_fix(line):
    assert parse_gga(line) is None


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-500, 9000), st.floats(0, 86_399))
def test_pynmeagps_and_we_read_what_was_meant(lat_deg, lon_deg, height_m, utc_s):
    line = format_gga(Gga(lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m, utc_s=utc_s))
    ours, theirs = parse_gga(line), NMEAReader.parse(line)
    for found in ((ours.lat_deg, ours.lon_deg), (theirs.lat, theirs.lon)):
        assert found == pytest.approx((lat_deg, lon_deg), abs=2e-9)
    assert (ours.height_m, ours.utc_s) == pytest.approx((height_m, utc_s), abs=0.0051)


def test_sixty_never_appears():
    line = format_gga(Gga(lat_deg=-11.99999999999, lon_deg=0.5, utc_s=86_399.999))
    assert line.startswith(b"$GPGGA,000000.00,1200.0000000,S,00030.0000000,E,1,")


@given(st.lists(st.text("0123456789.-NEeinf", max_size=12), max_size=16))
def test_odd_fields_never_raise(fields):
    fix = parse_gga(sentence("GPGGA", "", "0100.0", "N", "00100.0", "E", *fields))
    assert fix.lat_deg == 1 and abs(fix.height_m) < 1e10
