"""A row for each camera event: a CSV for Metashape and the like, or OpenDroneMap's geo.txt."""

import csv
import io
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from dgps.arrays import Ints
from dgps.batch import Batch
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.rover import Rover
from dgps.events import Event, TimeMark
from dgps.files.output import atomic_output
from dgps.formats.tracks.encoder import CARRIERS, MODES, decimals
from dgps.geodesy import ecef_to_geodetic, enu_to_ecef_m
from dgps.georeference import Georeference
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar, describe, gps_to_utc_ns
from dgps.observations import Observations
from dgps.signals import SPEED_OF_LIGHT_M_PER_S
from dgps.solutions import Mode, Solutions
from rover.camera.events import Exposure, read_exposures
from rover.camera.interpolation import GAP, OUTSIDE, PLACED, interpolate, trajectory

PHOTO_SUFFIXES = (".jpg", ".jpeg", ".tif", ".tiff", ".png")

log = logging.getLogger(__name__)


@contextmanager
def write_events(
    path: Path,
    events: Path | None,
    photos: Path | None,
    batch: Batch,
    reference: Georeference,
    inputs: Iterable[Path] = (),
) -> Iterator[Callable[[Solutions], object]]:
    """Yield a function that takes each block of the batch, as moved by the antenna height."""
    exposures = read_exposures(events, batch.first_ns) if events else []
    if reference.antenna_height_m and any(each.lever_arm_enu_m for each in exposures):
        raise ConfigError(f"{events}: has the camera's own offsets; leave out --antenna-height")
    names = _photo_names(photos) if photos else []
    receiver, blocks = _Receiver(batch), list[Solutions]()
    with atomic_output(path, inputs) as file:
        yield lambda block: blocks.append(trajectory(block))
        exposures = exposures or receiver.exposures()
        if photos:
            exposures = _named(exposures, names, photos)
        epochs = Solutions.concatenate(blocks)
        epochs = replace(epochs, time_ns=receiver.gps_time_ns(epochs.time_ns))
        cameras, statuses = _place(exposures, epochs)
        if path.suffix.lower() == ".txt":
            file.write(_geo_txt(exposures, cameras, reference).encode())
        else:
            file.write(_csv(exposures, cameras, statuses, reference).encode())


class _Receiver:
    """The rover's time marks, and its clock.

    An event is in GPS time, and an epoch's tag may be 10 ms off that: 10 cm at 10 m/s. A corrected
    fix knows only the clock relative to the base's, so each epoch is solved alone as well.
    """

    def __init__(self, batch: Batch) -> None:
        self._alone = Rover(batch.navigation, replace(batch.options, smoothing=False))
        self._marks_ns: set[int] = set()
        self._clock_m: dict[int, float] = {}  # by time tag
        batch.listen(self._hear)

    def _hear(self, event: Event) -> None:
        if isinstance(event, TimeMark):
            self._marks_ns.add(event.time_ns)
        elif isinstance(event, Observations):
            fixes = self._alone.solve(event)
            fixes = fixes[np.isfinite(fixes.clock_m)]
            self._clock_m |= zip(fixes.time_ns.tolist(), fixes.clock_m.tolist(), strict=True)

    def exposures(self) -> list[Exposure]:
        if not self._marks_ns:
            raise DgpsError(
                "the rover's files hold no time marks (UBX TIM-TM2, or RINEX event flag 5); give "
                "the events with --events FILE"
            )
        return [Exposure(str(n), at_ns) for n, at_ns in enumerate(sorted(self._marks_ns), 1)]

    def gps_time_ns(self, tags_ns: Ints) -> Ints:
        if not self._clock_m:
            return tags_ns
        clock_m = np.interp(tags_ns, [*self._clock_m], [*self._clock_m.values()])
        return tags_ns - np.round(clock_m / SPEED_OF_LIGHT_M_PER_S * SECOND_NS).astype(np.int64)


def _photo_names(folder: Path) -> list[str]:
    images = (path for path in folder.iterdir() if path.suffix.lower() in PHOTO_SUFFIXES)
    return sorted(path.name for path in images if not path.name.startswith("."))


def _named(exposures: list[Exposure], names: list[str], folder: Path) -> list[Exposure]:
    if len(names) != len(exposures):
        raise DgpsError(
            f"{folder}: holds {len(names)} images for {len(exposures)} events, so they cannot be "
            "paired; leave out --photos, or give --events a CSV with names"
        )
    in_order = sorted(exposures, key=lambda exposure: exposure.time_ns)
    return [each._replace(name=name) for each, name in zip(in_order, names, strict=True)]


def _place(exposures: list[Exposure], epochs: Solutions) -> tuple[Solutions, list[str]]:
    times_ns = np.array([each.time_ns for each in exposures])
    antennas, statuses = interpolate(epochs, times_ns)
    counts = Counter(statuses)
    if counts[OUTSIDE] == len(statuses):
        first, last, start, end = map(
            describe, (times_ns.min(), times_ns.max(), epochs.time_ns[0], epochs.time_ns[-1])
        )
        raise DgpsError(
            f"every event is outside the track: they run from {first} to {last}, and it from "
            f"{start} to {end} (GPS time); check that they are of this flight, and their time zone"
        )
    log.log(
        logging.INFO if counts[PLACED] == len(statuses) else logging.WARNING,
        "%d events: %d placed, %d in gaps, %d outside the track",
        *(len(statuses), counts[PLACED], counts[GAP], counts[OUTSIDE]),
    )
    arms_m = [each.lever_arm_enu_m or (0, 0, 0) for each in exposures]
    return replace(antennas, ecef_m=enu_to_ecef_m(arms_m, antennas.ecef_m)), statuses


def _csv(
    exposures: list[Exposure], cameras: Solutions, statuses: list[str], reference: Georeference
) -> str:
    """It opens with the label, longitude, latitude and height, as Metashape expects."""
    lat_rad, lon_rad, height_m = ecef_to_geodetic(cameras.ecef_m)
    times_ns = cameras.time_ns.tolist()
    columns = {
        "name": [_no_formula(each.name) for each in exposures],
        **_numbers(("lon_deg", "lat_deg"), np.degrees([lon_rad, lat_rad])),
        **_numbers(("height_m",), height_m[None]),
        **_numbers(("sigma_e_m", "sigma_n_m", "sigma_u_m"), cameras.sigma_enu_m.T),
        "status": statuses,
        "mode": MODES[cameras.mode],
        "carrier": CARRIERS[cameras.carrier],
        "gps_week": [at_ns // WEEK_NS for at_ns in times_ns],
        "gps_tow": [f"{at_ns % WEEK_NS / SECOND_NS:.6f}" for at_ns in times_ns],
        "utc": [f"{calendar(gps_to_utc_ns(at_ns)):%Y-%m-%dT%H:%M:%S.%f}Z" for at_ns in times_ns],
        **_numbers(("x_m", "y_m", "z_m"), cameras.ecef_m.T),
        "frame": reference.frames(cameras),
        **_numbers(reference.columns, reference.project(cameras).T),
        **({"crs": [reference.crs_name] * len(cameras)} if reference.crs else {}),
    }
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
    return text.getvalue()


def _geo_txt(exposures: list[Exposure], cameras: Solutions, reference: Georeference) -> str:
    """The system, then the name, x, y, z, three unknown angles, and two accuracies of each."""
    if reference.crs:
        system, points = reference.crs.without_heights().code, reference.project(cameras)
    else:
        lat_rad, lon_rad, height_m = ecef_to_geodetic(cameras.ecef_m)
        system, points = "EPSG:4326", np.array([*np.degrees([lon_rad, lat_rad]), height_m]).T
    lines, frames, sigmas_m = [system], reference.frames(cameras), cameras.sigma_enu_m
    for event, (name, *_) in enumerate(exposures):
        if len(name.split()) > 1:
            raise DgpsError(f"OpenDroneMap takes no space in a name, as in {name!r}; rename it")
        (x, y, z), (east_m, north_m, up_m) = points[event], sigmas_m[event]
        if cameras.mode[event] == Mode.NONE or math.isnan(x + z):
            lines.append(f"# {name} has no position")
        else:
            accuracies = f"{math.hypot(east_m, north_m):.4f} {up_m:.4f}"
            lines.append(f"{name} {x:.9f} {y:.9f} {z:.4f} 0 0 0 {accuracies} {frames[event]}")
    return "\n".join(lines) + "\n"


def _numbers(names: Iterable[str], columns: np.ndarray) -> dict[str, list[str]]:
    return {
        name: [f"{value:z.{decimals(name)}f}" if math.isfinite(value) else "" for value in column]
        for name, column in zip(names, columns.tolist(), strict=True)
    }


def _no_formula(name: str) -> str:
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
