"""The base's work on files."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dgps.arrays import Bools, known
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.corrections.base import Base, Corrections
from dgps.estimation.integrity import BaseCheck, Finding
from dgps.estimation.options import Options
from dgps.files.navigation import load_navigation, missing_ephemerides, time_hint_ns
from dgps.files.recording import Recording
from dgps.formats import satellite_csv
from dgps.formats.rtcm2 import Rtcm2Stream
from dgps.geodesy import check_station_position, describe_position
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings import option
from dgps.settings.shared import BasePositionSettings, Ecef, SkySettings
from dgps.settings.window import WindowSettings
from dgps.terminal import progress

RTCM2_SYSTEMS = "GR"
CSV_COLUMNS = (
    "prc_m", "rrc_m_per_s", "udre_m", "iod", "elevation_deg", "azimuth_deg", "base_clock_m",
    "state",
)  # fmt: skip
_MISPLACED = "its corrections are marked unhealthy; check --base-ecef, or give --no-integrity"
_EFFECTS = {
    Finding.DOUBTFUL: _MISPLACED,
    Finding.GROSS: _MISPLACED,
    Finding.TIME_TAGS: "its corrections are marked unhealthy; check the file's time system",
}

# The bytes of a block, from its station and which epochs are healthy and which satellites faulty.
_Encode = Callable[[Corrections, Station, Bools, Bools], bytes]

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CorrectionSettings(WindowSettings, BasePositionSettings, SkySettings):
    base: tuple[Path, ...] = option(
        (), positional=True, metavar="BASE", help="the base's observations: files or folders"
    )
    station_id: int = option(0, metavar="N", limits=(0, 1023), help="as rovers will see it")
    integrity: bool = option(True, help="watch for faulty satellites and a wrong position")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sp3:
            raise ConfigError("--sp3: RTCM 2.3 corrections refer to broadcast orbits; give --nav")
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")

    def options(self) -> Options:
        return replace(super().options(), integrity=self.integrity)


def correct_files(settings: CorrectionSettings) -> Iterator[bytes]:
    """The RTCM 2.3 stream, in pieces; or a DgpsError that says why there is none."""
    systems = "".join(letter for letter in settings.systems if letter in RTCM2_SYSTEMS)
    if not systems:
        raise ConfigError("--systems: RTCM 2.3 carries only G (GPS) and R (GLONASS)")
    return _encoded(settings, systems, _Rtcm2().encode)


def tabulate_files(settings: CorrectionSettings) -> Iterator[bytes]:
    """The first band's corrections as CSV, a row for each satellite of every system."""
    yield satellite_csv.header(CSV_COLUMNS)
    yield from _encoded(settings, settings.systems, _csv_rows)


def _encoded(settings: CorrectionSettings, systems: str, encode: _Encode) -> Iterator[bytes]:
    """Every system is read, even if `systems` are fewer: the others help to check the position."""
    navigation = load_navigation(settings)
    near_ns = time_hint_ns(settings, navigation)
    recording = Recording(settings.base, near_ns, systems=settings.systems, window=settings.window)
    corrector = _Corrector(settings, navigation, recording.name)
    span_ns, written = None, False
    with progress("correcting") as report:
        for event in recording:
            navigation.add(event)
            if isinstance(event, Station):
                corrector.hear(event.antenna_ecef_m)
            elif isinstance(event, Observations):
                span_ns = span_ns[0] if span_ns else int(event.time_ns[0]), int(event.time_ns[-1])
                data = corrector.encode(event, encode)
                written |= bool(data)
                yield data
            report(recording.share_read)
    corrector.check.finish()
    if span_ns is None:
        raise DgpsError(f"{recording.name}: holds no observations")
    if not corrector.base:
        raise DgpsError(
            f"{recording.name}: does not give the base position; give --base-ecef X Y Z"
        )
    if not written and corrector.check.warning:
        raise DgpsError(f"{recording.name}: nothing was corrected: {corrector.check.warning}")
    if not written:
        raise missing_ephemerides(recording.name, span_ns, navigation, systems)
    log.info("corrections for %d epochs", corrector.epochs)


class _Corrector:
    def __init__(self, settings: CorrectionSettings, navigation: Navigation, name: str) -> None:
        self.base: Base | None = None
        self.check = BaseCheck(navigation, settings.options(), effects=_EFFECTS)
        self.epochs = 0
        self._settings, self._navigation, self._name = settings, navigation, name
        self._station = Station(station_id=settings.station_id)
        if settings.base_ecef:
            self._place(settings.base_ecef)

    def hear(self, ecef_m: Ecef | None) -> None:
        if ecef_m and ecef_m != self._station.antenna_ecef_m and not self._settings.base_ecef:
            if not self.base:  # the check reports any later change
                where = describe_position(ecef_m)
                log.warning("%s: using the base position in it, %s", self._name, where)
            self._place(ecef_m)

    def encode(self, block: Observations, encode: _Encode) -> bytes:
        if not self.base:
            return b""
        corrections = self.base.correct(block)
        corrected = known(corrections.code_m[..., 0])
        self.epochs += int(corrected.any(axis=1).sum())
        self.check.check(corrections, self.base.ecef_m)
        if verdict := self.check.verdict:
            return encode(corrections, self._station, verdict.healthy, verdict.faulty)
        return encode(corrections, self._station, np.ones(len(block), bool), corrected & False)

    def _place(self, ecef_m: Ecef) -> None:
        self.base = Base(self._navigation, ecef_m, self._settings.options())
        self._station = replace(self._station, antenna_ecef_m=ecef_m)


class _Rtcm2:
    def __init__(self) -> None:
        self._stream = Rtcm2Stream(Station())

    def encode(
        self, corrections: Corrections, station: Station, healthy: Bools, faulty: Bools
    ) -> bytes:
        self._stream.station = station
        epochs = corrections.ranges(station.station_id or 0, healthy, faulty)
        return b"".join(self._stream.encode(epoch) for epoch in epochs if epoch)


def _csv_rows(corrections: Corrections, _: Station, healthy: Bools, faulty: Bools) -> bytes:
    grid, view, prc_m = corrections.grid, corrections.view, corrections.code_m[..., 0]
    state = np.where(healthy[:, None], np.where(faulty, "faulty", "good"), "unhealthy")
    blank = 0 * prc_m  # a satellite without a correction gets no row
    columns = (
        prc_m,
        corrections.code_rate_m_per_s[..., 0] + blank,
        np.sqrt(corrections.variance_m2[..., 0]) + blank,
        corrections.states.iod.astype(str),
        np.degrees(view.elevation_rad) + blank,
        np.degrees(view.azimuth_rad) % 360 + blank,
        corrections.clock_m[:, None] + blank,
        state,
    )
    return satellite_csv.encode_rows(grid.time_ns, grid.satellites, columns)
