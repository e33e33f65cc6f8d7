"""GeoJSON (RFC 7946): a point for each fix, at its ellipsoidal height as section 4 asks."""

import json

from dgps.formats.tracks.encoder import Fix, TrackEncoder, fixes, rounded, solved
from dgps.solutions import Solutions


class GeoJsonEncoder(TrackEncoder):
    name = "GeoJSON"
    header = b'{"type":"FeatureCollection","dgps_version":1,"features":[\n'
    footer = b"]}\n"
    _lead = ""  # the comma leads its row, so that no earlier row ever has to change

    def encode(self, solutions: Solutions) -> bytes:
        solutions, lines = solved(solutions), []
        rows = fixes(solutions, None, self.leap_s), self.properties(solutions)
        for feature in map(_feature, *rows):
            lines.append(f"{self._lead}{feature}\n")
            self._lead = ","
        return "".join(lines).encode()

    def is_row(self, line: bytes) -> bool:
        return line.removeprefix(b",").startswith(b'{"type":"Feature"') and line.endswith(b"]}}")

    def follow(self, *, rows: bool) -> None:
        self._lead = "," if rows else ""


def _feature(fix: Fix, properties: dict[str, object]) -> str:
    coordinates = [rounded(fix.lon_deg, 9), rounded(fix.lat_deg, 9), rounded(fix.height_m, 4)]
    geometry = {"type": "Point", "coordinates": coordinates}
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    return json.dumps(feature, separators=(",", ":"))
