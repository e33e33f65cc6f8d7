"""A CSV with a row for each satellite at each epoch. Columns are only ever added."""

from collections.abc import Iterable, Sequence

import numpy as np

from dgps.arrays import Ints
from dgps.formats.decimals import join_decimals
from dgps.formats.tracks.encoder import gps_times
from dgps.signals import satellite_name
from dgps.solutions import Solutions

_PLACES = np.array([4])


def header(columns: Iterable[str]) -> bytes:
    return (",".join(("gps_week", "gps_tow", "satellite", *columns)) + "\n").encode()


def encode_rows(time_ns: Ints, satellites: Ints, columns: Sequence[np.ndarray]) -> bytes:
    """Each column is (epochs, satellites), of numbers or words. No number at all, no row."""
    known = [np.isfinite(column) for column in columns if column.dtype.kind == "f"]
    cells = epochs, slots = np.nonzero(np.any(known, axis=0))
    times = [f"{week},{tow_s:.3f}" for week, tow_s in zip(*gps_times(time_ns), strict=True)]
    names = [satellite_name(satellite) for satellite in satellites.tolist()]
    texts = [np.array(times, object)[epochs].tolist(), np.array(names, object)[slots].tolist()]
    for column in columns:
        is_number = column.dtype.kind == "f"
        values = column[cells]
        texts.append(
            join_decimals(values[None].astype(float), _PLACES) if is_number else values.tolist()
        )
    return "\n".join([*map(",".join, zip(*texts, strict=True)), ""]).encode()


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
