"""Taking a point in a running rover. It knows no socket; the caller tells the wall time."""

import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dgps.errors import ConfigError, DgpsError
from dgps.formats.decimals import iso_time
from dgps.formats.tracks.encoder import CARRIERS, MODES
from dgps.geodesy import ecef_to_enu_m, ecef_to_geodetic, enu_axes, geodetic_to_ecef_m
from dgps.georeference import Georeference
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, gps_to_utc_ns
from dgps.solutions import Solutions
from rover.points.average import Average, average
from rover.points.files import VERSION, Point, PointFiles
from rover.points.request import Request

SHOWN_POINTS = 200
_OUTCOMES_KEPT = 20
_TAG_SLACK_NS = 20 * MILLISECOND_NS  # a receiver's time tags stray from the round second

log = logging.getLogger(__name__)


@dataclass
class _Occupation:
    number: int
    request: Request
    antenna_height_m: float
    heard_s: float  # when it began, or last had an epoch
    blocks: list[Solutions] = field(default_factory=list)
    sources: set[str] = field(default_factory=set)

    @property
    def elapsed_s(self) -> float:
        """By the data's own time."""
        times_ns = [block.time_ns for block in self.blocks[:1] + self.blocks[-1:]]
        return (times_ns[1].item(-1) - times_ns[0].item(0)) / SECOND_NS if times_ns else 0.0


class Marker:
    """One point at a time. `status` says how each of the last requests has ended."""

    def __init__(self, files: PointFiles, reference: Georeference, *, expect_fixed: bool) -> None:
        self._files, self._reference, self._expect_fixed = files, reference, expect_fixed
        self._occupation: _Occupation | None = None
        self._outcomes: deque[dict[str, Any]] = deque(maxlen=_OUTCOMES_KEPT)
        self._count = 0

    def begin(self, asked: Mapping[str, Any], now_s: float) -> dict[str, int]:
        request = Request.from_json(asked)
        if self._occupation:
            name = self._occupation.request.name
            raise ConfigError(f"{name!r} is still being marked; wait until it is stored")
        height_m = request.antenna_height
        height_m = self._reference.antenna_height_m if height_m is None else height_m
        self._count += 1
        self._occupation = _Occupation(self._count, request, height_m, now_s)
        return {"number": self._count}

    def hear(self, fixes: Solutions, source: str, now_s: float) -> None:
        """The antenna's fixes."""
        if not (occupation := self._occupation):
            return
        if occupation.blocks and fixes.time_ns[0] <= occupation.blocks[-1].time_ns[-1]:
            self._end(occupation, error="the receiver's time went back")
            return
        first_ns = (occupation.blocks[0] if occupation.blocks else fixes).time_ns.item(0)
        end_ns = first_ns + round(occupation.request.seconds * SECOND_NS)
        if len(within := fixes[fixes.time_ns <= end_ns + _TAG_SLACK_NS]):
            occupation.blocks.append(within)
            occupation.sources.add(source)
        occupation.heard_s = now_s
        if fixes.time_ns[-1] >= end_ns - _TAG_SLACK_NS:
            self._finish(occupation)

    def watch(self, now_s: float, patience_s: float) -> None:
        """Give up once the receiver has been silent this long: the pole may have gone since."""
        if self._occupation and now_s - self._occupation.heard_s > patience_s:
            self._end(self._occupation, error="the receiver gives no epochs")

    def status(self, origin_ecef_m: list[float] | None) -> dict[str, Any]:
        """The newest points are placed east and north of this origin."""
        occupation, points = self._occupation, self._files.points
        return {
            "file": self._files.csv.name,
            "count": len(points),
            "antenna_height_m": self._reference.antenna_height_m,
            "marking": occupation
            and {
                "number": occupation.number,
                "name": occupation.request.name,
                "seconds": occupation.request.seconds,
                "elapsed_s": occupation.elapsed_s,
            },
            "outcomes": list(self._outcomes),
            "newest": _placed(points[-SHOWN_POINTS:], origin_ecef_m) if origin_ecef_m else [],
        }

    def _finish(self, occupation: _Occupation) -> None:
        mean = average(Solutions.concatenate(occupation.blocks), expect_fixed=self._expect_fixed)
        if mean is None:
            self._end(occupation, error="there was no fix")
            return
        if any(point["name"] == occupation.request.name for point in self._files.points):
            mean.warnings.append("an earlier point has the same name")
        try:
            self._files.add(self._point(occupation, mean))
        except DgpsError as error:
            self._end(occupation, error=str(error))
        else:
            self._end(occupation, point=self._files.points[-1])

    def _end(self, occupation: _Occupation, point: Point | None = None, error: str = "") -> None:
        name, self._occupation = occupation.request.name, None
        error = error and f"{name} was not stored: {error}"
        self._outcomes.append({"number": occupation.number, "point": point, "error": error})
        if point is None:
            log.warning("%s", error)
        elif point["warning"]:
            log.warning("%s is stored in %s, but %s", name, self._files.csv, point["warning"])
        else:
            log.info("%s is stored in %s", name, self._files.csv)

    def _point(self, occupation: _Occupation, mean: Average) -> Point:
        reference, pole_m = self._reference, occupation.antenna_height_m
        fix = replace(mean.fix, ecef_m=mean.fix.ecef_m - pole_m * enu_axes(mean.fix.ecef_m)[:, 2])
        lat_rad, lon_rad, height_m = map(float, ecef_to_geodetic(fix.ecef_m[0]))
        return {
            "name": occupation.request.name,
            "utc": iso_time(gps_to_utc_ns(int(fix.time_ns[0]))),
            "lat_deg": math.degrees(lat_rad),
            "lon_deg": math.degrees(lon_rad),
            "height_m": height_m,
            **dict(zip(("x_m", "y_m", "z_m"), fix.ecef_m[0], strict=True)),
            **dict(zip(("sigma_e_m", "sigma_n_m", "sigma_u_m"), fix.sigma_enu_m[0], strict=True)),
            "mode": MODES[fix.mode[0]],
            "carrier": CARRIERS[fix.carrier[0]],
            "source": " and ".join(sorted(occupation.sources)),
            "antenna_height_m": pole_m,
            "epochs": mean.epochs,
            "satellites": fix.used.sum(),
            "frame": reference.frames(fix)[0],
            "warning": "; ".join(mean.warnings),
            "dgps_version": VERSION,
            **dict(zip(reference.columns, reference.project(fix)[0], strict=True)),
            **({"crs": reference.crs_name} if reference.crs else {}),
        }


def _placed(points: list[Point], origin_ecef_m: list[float]) -> list[dict[str, Any]]:
    ecef_m = geodetic_to_ecef_m(
        [math.radians(point["lat_deg"]) for point in points],
        [math.radians(point["lon_deg"]) for point in points],
        [point["height_m"] for point in points],
    )
    places_m = ecef_to_enu_m(ecef_m, origin_ecef_m)[:, :2].round(2)
    return [
        {"name": point["name"], "east_north_m": place_m}
        for point, place_m in zip(points, places_m, strict=True)
    ]
