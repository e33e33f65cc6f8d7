"""What every track format offers, and the values that they all need."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dgps.arrays import Ints
from dgps.formats.decimals import iso_time
from dgps.geodesy import ecef_to_geodetic
from dgps.geoid import Geoid
from dgps.georeference import Georeference
from dgps.gpstime import MILLISECOND_NS, WEEK_NS, gps_to_utc_ns
from dgps.solutions import NO_STATION, Carrier, Mode, Solutions

MODES = np.array([mode.name.lower() for mode in Mode], object)
CARRIERS = np.array([carrier.name.lower() for carrier in Carrier], object)

_WEEK_MS = WEEK_NS // MILLISECOND_NS


class TrackEncoder:
    """A track is `header`, then what `encode` gives, then `footer`; all are whole lines."""

    name = ""
    header = b""
    footer = b""  # one line at most
    line_end = b"\n"
    needs_geoid = False

    def __init__(
        self,
        geoid: Geoid | None = None,
        reference: Georeference | None = None,
        *,
        sources: bool = False,
    ) -> None:
        self.sources = sources  # say of each fix whether it is ours or the receiver's own
        self.from_receiver = False  # of the fixes that come next
        self.reference = reference or Georeference()
        self.geoid = geoid
        self.leap_s: int | None = None  # GPS time minus UTC, once the data has told

    @property
    def source(self) -> str:
        return "receiver" if self.from_receiver else "dgps"

    def encode(self, solutions: Solutions) -> bytes:
        raise NotImplementedError

    def is_row(self, line: bytes) -> bool:
        """Whether this line, without its end, is whole."""
        raise NotImplementedError

    def recognises(self, start: bytes) -> bool:
        """Whether a file that starts so can take more of our rows."""
        return start.replace(b"\r", b"").startswith(self.header)

    def follow(self, *, rows: bool) -> None:
        """What comes next follows a break: after earlier rows, or else after the header."""

    def properties(self, solutions: Solutions) -> Iterator[dict[str, object]]:
        """For a format that has named values beside a point. None means unknown."""
        reference = self.reference
        sigmas_m, frames = solutions.sigma_enu_m.tolist(), reference.frames(solutions)
        points = reference.project(solutions).tolist()
        for epoch, fix in enumerate(fixes(solutions, None, self.leap_s)):
            sigmas = zip("enu", sigmas_m[epoch], strict=True)
            point = zip(reference.columns, points[epoch], strict=True)
            yield {
                "utc": fix.iso_time,
                "mode": fix.mode.name.lower(),
                "satellites": fix.satellites,
                "hdop": rounded(fix.hdop, 2),
                **{f"sigma_{axis}_m": rounded(sigma_m, 3) for axis, sigma_m in sigmas},
                "age_s": rounded(fix.age_s, 1),
                "station": fix.station_id,
                "carrier": fix.carrier.name.lower(),
                "frame": frames[epoch],
                **{name: rounded(value, decimals(name)) for name, value in point},
                **({"crs": reference.crs_name} if reference.crs else {}),
                **({"source": self.source} if self.sources else {}),
            }


class Fix(NamedTuple):
    """One epoch in plain numbers. NaN means unknown."""

    utc_ns: int
    mode: Mode
    lat_deg: float
    lon_deg: float
    height_m: float  # ellipsoidal
    separation_m: float  # 0 without a geoid
    satellites: int
    pdop: float
    hdop: float
    vdop: float
    age_s: float
    station_id: int | None
    carrier: Carrier

    @property
    def iso_time(self) -> str:
        return iso_time(self.utc_ns)


def fixes(solutions: Solutions, geoid: Geoid | None, leap_s: int | None) -> Iterator[Fix]:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(solutions.ecef_m)
    lat_deg, lon_deg = np.degrees(lat_rad), np.degrees(lon_rad)
    separation_m = geoid.separation_m(lat_deg, lon_deg) if geoid else np.zeros(len(solutions))
    corrected = solutions.mode == Mode.DGPS
    station_ids = np.where(corrected, solutions.station_id, NO_STATION).tolist()
    columns = (
        lat_deg,
        lon_deg,
        height_m,
        np.nan_to_num(separation_m),
        solutions.used.sum(axis=1),
        *solutions.dop[:, 1:4].T,
        np.where(corrected, solutions.age_s, np.nan),
    )
    rows = zip(
        (gps_to_utc_ns(time_ns, leap_s) for time_ns in solutions.time_ns.tolist()),
        map(Mode, solutions.mode.tolist()),
        *(column.tolist() for column in columns),
        (None if station_id == NO_STATION else station_id for station_id in station_ids),
        map(Carrier, solutions.carrier.tolist()),
        strict=True,
    )
    return map(Fix._make, rows)


def gps_times(time_ns: Ints) -> tuple[list[int], list[float]]:
    """Weeks and their seconds, to the millisecond."""
    times_ms = [(at_ns + MILLISECOND_NS // 2) // MILLISECOND_NS for at_ns in time_ns.tolist()]
    return [ms // _WEEK_MS for ms in times_ms], [ms % _WEEK_MS / 1000 for ms in times_ms]


def csv_text(text: str) -> str:
    """One cell that needs no quotes, and that no spreadsheet takes for a formula."""
    return re.sub(r'[,"\s]+', " ", text).lstrip("=+-@ ").rstrip()


def decimals(column: str) -> int:
    """Of a coordinate, for a tenth of a millimetre."""
    return 9 if column.endswith("_deg") else 4


def rounded(value: float, places: int) -> float | None:
    return round(value, places) + 0.0 if math.isfinite(value) else None  # -0.0 + 0.0 is 0.0


def solved(solutions: Solutions) -> Solutions:
    return solutions[solutions.mode != Mode.NONE]
