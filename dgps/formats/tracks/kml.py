"""KML 2.2 (OGC 07-147r2): a placemark for each fix, coloured by its quality."""

import re
from html import escape

from dgps.formats.tracks.encoder import Fix, TrackEncoder, fixes, solved
from dgps.solutions import Solutions

_COLOURS = {"fixed": "ff00c800", "float": "ff00d7ff", "dgps": "ffff7800", "single": "ff3232ff"}
_STYLES = "".join(
    f'<Style id="{quality}"><IconStyle><color>{abgr}</color><scale>0.4</scale></IconStyle></Style>'
    for quality, abgr in _COLOURS.items()
)
_ROW = re.compile(rb"<Placemark>.*</Placemark>")


class KmlEncoder(TrackEncoder):
    name = "KML"
    header = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<kml xmlns="http://www.opengis.net/kml/2.2">\n'
        f"<Document><name>dgps</name>{_STYLES}\n"
    ).encode()
    footer = b"</Document></kml>\n"
    needs_geoid = True

    def encode(self, solutions: Solutions) -> bytes:
        solutions = solved(solutions)
        rows = fixes(solutions, self.geoid, self.leap_s), self.properties(solutions)
        return "".join(map(self._placemark, *rows)).encode()

    def is_row(self, line: bytes) -> bool:
        return _ROW.fullmatch(line) is not None

    def _placemark(self, fix: Fix, properties: dict[str, object]) -> str:
        data = "".join(
            f'<Data name="{name}"><value>{escape(str(value))}</value></Data>'
            for name, value in properties.items()
            if value is not None
        )
        # An absolute altitude is above sea level. Without a geoid, the point lies on the ground.
        mode = "<altitudeMode>absolute</altitudeMode>" if fix.separation_m else ""
        return (
            f"<Placemark><TimeStamp><when>{fix.iso_time}</when></TimeStamp>"
            f"<styleUrl>#{(fix.carrier or fix.mode).name.lower()}</styleUrl>"
            f"<ExtendedData>{data}</ExtendedData><Point>{mode}<coordinates>{fix.lon_deg:z.9f},"
            f"{fix.lat_deg:z.9f},{fix.height_m - fix.separation_m:z.4f}</coordinates></Point>"
            "</Placemark>\n"
        )
