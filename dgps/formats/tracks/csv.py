"""The solution CSV: one row an epoch. Its header names its version: columns are only ever added."""

import logging
from functools import cached_property

import numpy as np

from dgps.formats.decimals import join_decimals
from dgps.formats.tracks.encoder import (
    CARRIERS,
    MODES,
    TrackEncoder,
    csv_text,
    decimals,
    gps_times,
    iso_time,
)
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import gps_to_utc_ns
from dgps.solutions import NO_STATION, Solutions

_DECIMALS = {
    **dict.fromkeys(("x_m", "y_m", "z_m"), 4),
    **dict.fromkeys(("lat_deg", "lon_deg"), 9),
    **dict.fromkeys(("height_m", "clock_m", "sigma_e_m", "sigma_n_m", "sigma_u_m"), 4),
    "satellites": 0,
    **dict.fromkeys(("gdop", "pdop", "hdop", "vdop", "tdop"), 2),
    "age_s": 1,
}
_PLACES = np.array([*_DECIMALS.values()])

VERSION_1 = ("gps_week", "gps_tow", "utc", "mode", *_DECIMALS, "station")
VERSION_2 = (*VERSION_1, "carrier", "frame")

log = logging.getLogger(__name__)


class CsvEncoder(TrackEncoder):
    name = "CSV"

    @property
    def header(self) -> bytes:  # type: ignore[override]
        return (",".join(self.columns) + "\n").encode()

    @cached_property
    def columns(self) -> tuple[str, ...]:
        on_map = (*self.reference.columns, "crs") if self.reference.crs else ()
        return *VERSION_2, *on_map, *["source"] * self.sources

    def encode(self, solutions: Solutions) -> bytes:
        """What is unknown stays empty."""
        lat_rad, lon_rad, height_m = ecef_to_geodetic(solutions.ecef_m)
        numbers = np.concatenate(
            (
                solutions.ecef_m.T,
                [np.degrees(lat_rad), np.degrees(lon_rad), height_m, solutions.clock_m],
                solutions.sigma_enu_m.T,
                [solutions.used.sum(axis=1)],
                solutions.dop.T,
                [solutions.age_s],
            )
        )
        weeks, tows_s = gps_times(solutions.time_ns)
        cells = [
            [f"{week},{tow_s:.3f}" for week, tow_s in zip(weeks, tows_s, strict=True)],
            [iso_time(gps_to_utc_ns(at_ns, self.leap_s)) for at_ns in solutions.time_ns.tolist()],
            MODES[solutions.mode].tolist(),
            join_decimals(numbers, _PLACES),
            ["" if base == NO_STATION else str(base) for base in solutions.station_id.tolist()],
        ]
        reference = self.reference
        if self.columns != VERSION_1:
            cells += CARRIERS[solutions.carrier].tolist(), reference.frames(solutions)
        if "crs" in self.columns:
            places = np.array([*map(decimals, reference.columns)])
            cells.append(join_decimals(reference.project(solutions).T, places))
            cells.append([csv_text(reference.crs_name)] * len(solutions))
        if "source" in self.columns:
            cells.append([self.source] * len(solutions))
        return "\n".join([*map(",".join, zip(*cells, strict=True)), ""]).encode()

    def is_row(self, line: bytes) -> bool:
        return line.count(b",") == len(self.columns) - 1

    def recognises(self, start: bytes) -> bool:
        """An earlier track keeps its own columns."""
        found = tuple(start.partition(b"\n")[0].rstrip(b"\r").decode("latin-1").split(","))
        if found in (VERSION_1, VERSION_2, (*VERSION_2, "source"), (*self.columns, "source")):
            if lacking := [name for name in self.columns if name not in found]:
                log.warning("the earlier track lacks %s; a new file has them", ", ".join(lacking))
            self.columns = found
        return found == self.columns
