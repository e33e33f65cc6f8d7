"""GPX 1.1: one track, with a segment for each run of the rover."""

import re
from html import escape

from dgps.formats.nmea import number_field
from dgps.formats.tracks.encoder import Fix, TrackEncoder, fixes, solved
from dgps.solutions import Mode, Solutions

MAX_STATION_ID = 1023  # the schema's limit; RTCM 3 goes to 4095

_NEW_SEGMENT = "</trkseg><trkseg>"
_ROW = re.compile(rb"(</trkseg><trkseg>)?<trkpt .*</trkpt>")


class GpxEncoder(TrackEncoder):
    name = "GPX"
    header = (
        b'<?xml version="1.0" encoding="UTF-8"?>\n'
        b'<gpx version="1.1" creator="dgps" xmlns="http://www.topografix.com/GPX/1/1">\n'
        b"<trk><desc>ele + geoidheight is the height above the WGS 84 ellipsoid</desc><trkseg>\n"
    )
    footer = b"</trkseg></trk></gpx>\n"
    needs_geoid = True
    _lead = ""

    def encode(self, solutions: Solutions) -> bytes:
        solutions = solved(solutions)
        rows = fixes(solutions, self.geoid, self.leap_s), self.reference.frames(solutions)
        text = "".join(map(_point, *rows))
        if text:
            text, self._lead = self._lead + text, ""
        return text.encode()

    def is_row(self, line: bytes) -> bool:
        return _ROW.fullmatch(line) is not None

    def follow(self, *, rows: bool) -> None:
        self._lead = _NEW_SEGMENT if rows else ""


def _point(fix: Fix, frame: str) -> str:
    has_station = fix.station_id is not None and fix.station_id <= MAX_STATION_ID
    elements = {  # in the schema's order
        "ele": number_field(fix.height_m - round(fix.separation_m, 3), 3),
        "time": fix.iso_time,
        "geoidheight": number_field(fix.separation_m, 3),
        "desc": escape(f"frame: {frame}"),
        "type": fix.carrier.name.lower() if fix.carrier else "",  # `fix` has no word for RTK
        "fix": "dgps" if fix.mode is Mode.DGPS else "3d",
        "sat": str(fix.satellites),
        "hdop": number_field(fix.hdop, 2),
        "vdop": number_field(fix.vdop, 2),
        "pdop": number_field(fix.pdop, 2),
        "ageofdgpsdata": number_field(fix.age_s, 1),
        "dgpsid": str(fix.station_id) if has_station else "",
    }
    inner = "".join(f"<{tag}>{value}</{tag}>" for tag, value in elements.items() if value)
    return f'<trkpt lat="{fix.lat_deg:z.9f}" lon="{fix.lon_deg:z.9f}">{inner}</trkpt>\n'
