"""The solution CSV: one row an epoch. Its header names its version: columns are only ever added."""

import numpy as np

from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import GPS_EPOCH, MILLISECOND_NS, SECOND_NS, WEEK_NS, gps_to_utc_ns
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
    "station": "%.0f",
}
HEADER = (",".join(_COLUMNS) + "\n").encode()
_ROW = ",".join(_COLUMNS.values()) + "\n"
_MODES = np.array([mode.name.lower() for mode in Mode])


def encode_rows(solutions: Solutions, leap_s: int | None = None) -> bytes:
    """What is unknown stays empty. `leap_s` is GPS time minus UTC, if the data has told it."""
    time_ns = (solutions.time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS * MILLISECOND_NS
    utc_ns = np.array([gps_to_utc_ns(each, leap_s) for each in time_ns.tolist()], "m8[ns]")
    lat_rad, lon_rad, height_m = ecef_to_geodetic(solutions.ecef_m)
    columns = (
        time_ns // WEEK_NS,
        time_ns % WEEK_NS / SECOND_NS,
        np.datetime_as_string(np.datetime64(GPS_EPOCH) + utc_ns, "ms"),
        _MODES[solutions.mode],
        *solutions.ecef_m.T,
        np.degrees(lat_rad),
        np.degrees(lon_rad),
        height_m,
        solutions.clock_m,
        *solutions.sigma_enu_m.T,
        solutions.used.sum(axis=1),
        *solutions.dop.T,
        solutions.age_s,
        np.where(solutions.station_id == NO_STATION, np.nan, solutions.station_id),
    )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return "".join([_ROW % row for row in rows]).replace("nan", "").encode()
