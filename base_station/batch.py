"""The base's work on files."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from dgps.errors import ConfigError, DgpsError
from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import Monitor
from dgps.files.navigation import load_navigation, missing_ephemerides, time_hint_ns
from dgps.files.recording import Recording
from dgps.formats.rtcm2 import Rtcm2Stream
from dgps.geodesy import check_station_position, describe_position
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings import option
from dgps.settings.shared import XYZ, Ecef, SkySettings
from dgps.terminal import progress

RTCM2_SYSTEMS = "GR"

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class CorrectionSettings(SkySettings):
    base: tuple[Path, ...] = option(
        (),
        positional=True,
        metavar="BASE",
        help="the base's observations; several files act as one",
    )
    base_ecef: Ecef | None = option(
        None, metavar=XYZ, help="the base antenna, in metres; else from its stream or header"
    )
    station_id: int = option(0, metavar="N", limits=(0, 1023), help="as rovers will see it")

    def __post_init__(self) -> None:
        if self.sp3:
            raise ConfigError("--sp3: RTCM 2.3 corrections refer to broadcast orbits; give --nav")
        if not set(self.systems) & set(RTCM2_SYSTEMS):
            raise ConfigError("--systems: RTCM 2.3 carries only G (GPS) and R (GLONASS)")
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")


def correct_files(settings: CorrectionSettings) -> Iterator[bytes]:
    """The stream, in pieces; or a DgpsError that says why there is none."""
    systems = "".join(letter for letter in settings.systems if letter in RTCM2_SYSTEMS)
    navigation = load_navigation(settings)
    recording = Recording(settings.base, time_hint_ns(settings, navigation), systems=systems)
    corrector = settings.base_ecef and _Corrector(settings, systems, navigation, settings.base_ecef)
    span_ns, written = None, 0
    with progress("correcting") as report:
        for event in recording:
            navigation.add(event)
            if isinstance(event, Station) and event.antenna_ecef_m and not corrector:
                corrector = _Corrector(settings, systems, navigation, event.antenna_ecef_m)
                where = describe_position(event.antenna_ecef_m)
                log.warning("%s: using the base position in it, %s", recording.name, where)
            elif isinstance(event, Observations):
                span_ns = span_ns[0] if span_ns else int(event.time_ns[0]), int(event.time_ns[-1])
                epochs = corrector.encode(event) if corrector else []
                written += len(epochs)
                yield b"".join(epochs)
            report(recording.share_read)
    if span_ns is None:
        raise DgpsError(f"{recording.name}: holds no observations")
    if not corrector:
        raise DgpsError(
            f"{recording.name}: does not give the base position; give --base-ecef X Y Z"
        )
    if not written:
        raise missing_ephemerides(recording.name, span_ns, navigation, systems)
    log.info("corrections for %d epochs", written)


class _Corrector:
    def __init__(
        self, settings: CorrectionSettings, systems: str, navigation: Navigation, ecef_m: Ecef
    ) -> None:
        self._station = Station(station_id=settings.station_id, antenna_ecef_m=ecef_m)
        self._base = Base(navigation, ecef_m, replace(settings.options(), systems=systems))
        self._monitor = Monitor(navigation, ecef_m)
        self._stream = Rtcm2Stream(self._station)
        self._alarmed = False

    def encode(self, block: Observations) -> list[bytes]:
        corrections = self._base.correct(block)
        verdict = self._monitor.check(corrections)
        if verdict.alarm() and not self._alarmed:
            self._alarmed = True
            log.warning(
                "%s, so its corrections are marked unhealthy; check --base-ecef", verdict.alarm()
            )
        epochs = corrections.ranges(self._station.station_id or 0, verdict.healthy, verdict.faulty)
        return [self._stream.encode(epoch) for epoch in epochs if epoch]
