"""A CSV with a row for each satellite at each epoch. Columns are only ever added."""

from collections.abc import Iterable, Sequence

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.tracks.encoder import gps_times
from dgps.signals import satellite_name
from dgps.solutions import Solutions


def header(columns: Iterable[str]) -> bytes:
    return (",".join(("gps_week", "gps_tow", "satellite", *columns)) + "\n").encode()


def encode_rows(time_ns: Ints, satellites: Ints, columns: Sequence[Floats | np.ndarray]) -> bytes:
    """Each column is (epochs, satellites), of numbers or words. No number at all, no row."""
    numeric = [column.dtype.kind == "f" for column in columns]
    known = [np.isfinite(column) for column in columns if column.dtype.kind == "f"]
    cells = epochs, slots = np.nonzero(np.any(known, axis=0))
    names = np.array([satellite_name(satellite) for satellite in satellites.tolist()], object)
    values = [
        (column[cells].round(4) + 0.0 if is_number else column[cells]).tolist()  # no -0.0
        for column, is_number in zip(columns, numeric, strict=True)
    ]
    row = "%d,%.3f,%s" + "".join(",%.4f" if is_number else ",%s" for is_number in numeric) + "\n"
    rows = zip(*gps_times(time_ns[epochs]), names[slots].tolist(), *values, strict=True)
    return "".join(map(row.__mod__, rows)).replace(",nan", ",").encode()


SOLUTION_HEADER = header(
    ("status", "azimuth_deg", "elevation_deg", "cn0_dbhz", "correction_m", "residual_m")
)


def encode_solutions(solutions: Solutions) -> bytes:
    columns = (
        np.select([solutions.used, solutions.excluded], ["used", "excluded"], "unused"),
        np.degrees(solutions.azimuth_rad) % 360,
        np.degrees(solutions.elevation_rad),
        solutions.cn0_dbhz,
        solutions.correction_m,
        solutions.residual_m,
    )
    return encode_rows(solutions.time_ns, solutions.satellites, columns)
