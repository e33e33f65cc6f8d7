"""The solution CSV: one row an epoch. Its header names its version: columns are only ever added."""

import numpy as np

from dgps.arrays import count
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, WEEK_NS, calendar, gps_to_utc_ns
from dgps.solutions import NO_STATION, Mode, Solutions

_COLUMNS = {
    "gps_week": "%d",
    "gps_tow": "%.3f",
    "utc": "%sZ",
    "mode": "%s",
    **dict.fromkeys(("x_m", "y_m", "z_m"), "%.4f"),
    **dict.fromkeys(("lat_deg", "lon_deg"), "%.9f"),
    **dict.fromkeys(("height_m", "clock_m"), "%.4f"),
    **dict.fromkeys(("sigma_e_m", "sigma_n_m", "sigma_u_m"), "%.4f"),
    "satellites": "%d",
    **dict.fromkeys(("gdop", "pdop", "hdop", "vdop", "tdop"), "%.2f"),
    "age_s": "%.1f",
    "station": "%s",
}
HEADER = (",".join(_COLUMNS) + "\n").encode()
_ROW = ",".join(_COLUMNS.values()) + "\n"
_MODES = [mode.name.lower() for mode in Mode]


def encode_rows(solutions: Solutions, leap_s: int | None = None) -> bytes:
    """What is unknown stays empty. `leap_s` is GPS time minus UTC, if the data has told it."""
    lat_rad, lon_rad, height_m = ecef_to_geodetic(solutions.ecef_m.squeeze())  # one is scalars
    place = np.array([np.degrees(lat_rad), np.degrees(lon_rad), height_m]).reshape(3, -1).T
    numbers = (
        solutions.ecef_m,
        place,
        solutions.clock_m[:, None],
        solutions.sigma_enu_m,
        count(solutions.used)[:, None],
        solutions.dop,
        solutions.age_s[:, None],
    )
    columns = solutions.time_ns, solutions.mode, np.concatenate(numbers, 1), solutions.station_id
    rows = [
        _ROW % (*_times(at_ns, leap_s), _MODES[mode], *row, "" if base == NO_STATION else base)
        for at_ns, mode, row, base in zip(*[each.tolist() for each in columns], strict=True)
    ]
    return "".join(rows).replace("nan", "").encode()


def _times(time_ns: int, leap_s: int | None) -> tuple[int, float, str]:
    time_ns = (time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS * MILLISECOND_NS
    utc = calendar(gps_to_utc_ns(time_ns, leap_s)).isoformat(timespec="milliseconds")
    return time_ns // WEEK_NS, time_ns % WEEK_NS / SECOND_NS, utc
