"""GeoJSON (RFC 7946): a point for each fix, at its ellipsoidal height as section 4 asks."""

import json
import math

from dgps.formats.tracks.encoder import Fix, TrackEncoder, fixes, solved
from dgps.solutions import Solutions


class GeoJsonEncoder(TrackEncoder):
    name = "GeoJSON"
    header = b'{"type":"FeatureCollection","dgps_version":1,"features":[\n'
    footer = b"]}\n"
    _lead = ""  # the comma leads its row, so that no earlier row ever has to change

    def encode(self, solutions: Solutions) -> bytes:
        solutions, lines = solved(solutions), []
        sigmas_m = solutions.sigma_enu_m.tolist()
        for fix, sigma_enu_m in zip(fixes(solutions, None, self.leap_s), sigmas_m, strict=True):
            lines.append(f"{self._lead}{_feature(fix, sigma_enu_m)}\n")
            self._lead = ","
        return "".join(lines).encode()

    def is_row(self, line: bytes) -> bool:
        return line.removeprefix(b",").startswith(b'{"type":"Feature"') and line.endswith(b"]}}")

    def follow(self, *, rows: bool) -> None:
        self._lead = "," if rows else ""


def _feature(fix: Fix, sigma_enu_m: list[float]) -> str:
    properties = {
        "utc": fix.iso_time,
        "mode": fix.mode.name.lower(),
        "satellites": fix.satellites,
        "hdop": _number(fix.hdop, 2),
        **{f"sigma_{axis}_m": _number(m, 3) for axis, m in zip("enu", sigma_enu_m, strict=True)},
        "age_s": _number(fix.age_s, 1),
        "station": fix.station_id,
        "carrier": fix.carrier.name.lower(),
    }
    coordinates = [_number(fix.lon_deg, 9), _number(fix.lat_deg, 9), _number(fix.height_m, 4)]
    geometry = {"type": "Point", "coordinates": coordinates}
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    return json.dumps(feature, separators=(",", ":"))


def _number(value: float, decimals: int) -> float | None:
    return round(value, decimals) + 0.0 if math.isfinite(value) else None
