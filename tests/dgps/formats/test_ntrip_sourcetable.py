from hypothesis import given
from hypothesis import strategies as st

from dgps.formats.ntrip.sourcetable import Stream, format_stream, format_table, parse_table

LINE = "STR;BASE;Town;RTCM 3.2;1005(10),1077(1);2;GPS;NET;DEU;50.09;8.66;0;0;name;none;B;N;2400;"


def test_a_record_both_ways():
    [stream] = parse_table(f"CAS;host;2101\r\n{LINE}\r\nENDSOURCETABLE\r\n".encode())
    assert (stream.mountpoint, stream.lon_deg, stream.bits_per_s) == ("BASE", 8.66, 2400)
    assert format_stream(stream) == LINE


def test_what_other_casters_send():
    first, second = parse_table(b'STR;A;K\xf6ln";"Dom;RTCM 3;;x;;;;nan;350.5\nSTR;B')
    assert (first.identifier, first.lat_deg, first.lon_deg) == ("Köln;Dom", 0, -9.5)
    assert second == Stream("B")


@given(st.text())
def test_no_text_adds_a_field_or_a_line(text):
    line, end = format_table([Stream("A", identifier=text, misc=text)]).decode().splitlines()
    assert (line.count(";"), line.isprintable(), end) == (18, True, "ENDSOURCETABLE")
