"""The solution CSV: one row an epoch. Its header names its version: columns are only ever added."""

import numpy as np

from dgps.formats.tracks.encoder import CARRIERS, MODES, TrackEncoder, gps_times, utc_times
from dgps.geodesy import ecef_to_geodetic
from dgps.solutions import NO_STATION, Solutions

_DECIMALS = {
    **dict.fromkeys(("x_m", "y_m", "z_m"), 4),
    **dict.fromkeys(("lat_deg", "lon_deg"), 9),
    **dict.fromkeys(("height_m", "clock_m", "sigma_e_m", "sigma_n_m", "sigma_u_m"), 4),
    "satellites": 0,
    **dict.fromkeys(("gdop", "pdop", "hdop", "vdop", "tdop"), 2),
    "age_s": 1,
}
_ROUNDS_TO_ZERO = 0.5 * 10.0 ** -np.array([*_DECIMALS.values()])[:, None]

VERSION_1 = ("gps_week", "gps_tow", "utc", "mode", *_DECIMALS, "station")
VERSION_2 = (*VERSION_1, "carrier")

_FORMATS = {"gps_tow": "%.3f", **{name: f"%.{places}f" for name, places in _DECIMALS.items()}}


class CsvEncoder(TrackEncoder):
    name = "CSV"
    _columns: tuple[str, ...] = VERSION_2
    header = (",".join(_columns) + "\n").encode()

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
        numbers[abs(numbers) < _ROUNDS_TO_ZERO] = 0  # or it would be written as -0.0
        columns = (
            *gps_times(solutions.time_ns),
            utc_times(solutions.time_ns, self.leap_s),
            MODES[solutions.mode].tolist(),
            *numbers.tolist(),
            ["" if base == NO_STATION else base for base in solutions.station_id.tolist()],
            CARRIERS[solutions.carrier].tolist(),
        )[: len(self._columns)]
        row = ",".join([_FORMATS.get(name, "%s") for name in self._columns]) + "\n"
        return "".join(map(row.__mod__, zip(*columns, strict=True))).replace(",nan", ",").encode()

    def is_row(self, line: bytes) -> bool:
        return line.count(b",") == len(self._columns) - 1

    def recognises(self, start: bytes) -> bool:
        columns = tuple(start.partition(b"\n")[0].rstrip(b"\r").decode("latin-1").split(","))
        if columns in (VERSION_1, VERSION_2):
            self._columns = columns  # an earlier track keeps its own
        return columns == self._columns
