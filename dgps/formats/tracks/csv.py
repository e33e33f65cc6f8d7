"""The solution CSV: one row an epoch. Its header names its version: columns are only ever added.

This module is compiled.
"""

import logging
from functools import cached_property

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

from dgps.arrays import Floats, check_shapes
from dgps.formats.decimals import iso_time, join_decimals
from dgps.formats.tracks.encoder import CARRIERS, MODES, TrackEncoder, csv_text, decimals, gps_times
from dgps.gpstime import gps_to_utc_ns
from dgps.solutions import NO_STATION, Solutions

if not cython.compiled:
    from dgps.compiled import ConstBools2, ConstFloats1, ConstFloats2, ConstFloats3, Floats2
    from dgps.geodesy import geodetic_of

_DECIMALS = {
    **dict.fromkeys(("x_m", "y_m", "z_m"), 4),
    **dict.fromkeys(("lat_deg", "lon_deg"), 9),
    **dict.fromkeys(("height_m", "clock_m", "sigma_e_m", "sigma_n_m", "sigma_u_m"), 4),
    "satellites": 0,
    **dict.fromkeys(("gdop", "pdop", "hdop", "vdop", "tdop"), 2),
    "age_s": 1,
}
_PLACES = np.array([*_DECIMALS.values()])
_DEG_PER_RAD = cython.declare(cython.double, 180 / np.pi)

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
        weeks, tows_s = gps_times(solutions.time_ns)
        cells = [
            [f"{week},{tow_s:.3f}" for week, tow_s in zip(weeks, tows_s, strict=True)],
            [iso_time(gps_to_utc_ns(at_ns, self.leap_s)) for at_ns in solutions.time_ns.tolist()],
            [MODES[mode] for mode in solutions.mode.tolist()],
            join_decimals(_numbers(solutions), _PLACES),
            ["" if base == NO_STATION else str(base) for base in solutions.station_id.tolist()],
        ]
        reference = self.reference
        if self.columns != VERSION_1:
            cells.append([CARRIERS[carrier] for carrier in solutions.carrier.tolist()])
            cells.append(reference.frames(solutions))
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


@cython.cfunc
def _numbers(solutions: Solutions) -> Floats:
    """(columns, epochs), in the order of `_DECIMALS`."""
    ecef_m: ConstFloats2 = np.asarray(solutions.ecef_m, float)
    clock_m: ConstFloats1 = np.asarray(solutions.clock_m, float)
    covariance_m2: ConstFloats3 = np.asarray(solutions.covariance_enu_m2, float)
    used: ConstBools2 = np.asarray(solutions.used, bool)
    dop: ConstFloats2 = np.asarray(solutions.dop, float)
    age_s: ConstFloats1 = np.asarray(solutions.age_s, float)
    epochs = len(ecef_m)
    check_shapes(
        len(clock_m) == len(covariance_m2) == len(used) == len(dop) == len(age_s) == epochs
    )
    check_shapes(ecef_m.shape[1] == covariance_m2.shape[1] == covariance_m2.shape[2] == 3)
    check_shapes(dop.shape[1] == 5)
    numbers = np.zeros((len(_DECIMALS), epochs))
    cell: Floats2 = numbers
    for k in range(epochs):
        for axis in range(3):
            variance_m2 = covariance_m2[k, axis, axis]
            cell[axis, k] = ecef_m[k, axis]
            cell[7 + axis, k] = sqrt(variance_m2) if variance_m2 >= 0 else np.nan
        lat_rad, lon_rad, cell[5, k] = geodetic_of(ecef_m[k, 0], ecef_m[k, 1], ecef_m[k, 2])
        cell[3, k], cell[4, k] = lat_rad * _DEG_PER_RAD, lon_rad * _DEG_PER_RAD
        cell[6, k], cell[16, k] = clock_m[k], age_s[k]
        for s in range(used.shape[1]):
            cell[10, k] += used[k, s]
        for kind in range(5):
            cell[11 + kind, k] = dop[k, kind]
    return numbers
