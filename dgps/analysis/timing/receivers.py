"""One side's files: CGGTTS tracks as they are, or observations turned into readings."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dgps import __version__
from dgps.analysis.timing.readings import READING, Census, Signals, count_signals, take_readings
from dgps.analysis.timing.settings import Side, TransferSettings
from dgps.analysis.timing.tracks import TrackFitter, delay_labels
from dgps.errors import ConfigError, DgpsError
from dgps.estimation.corrections.base import Base
from dgps.files.compression import sources
from dgps.files.navigation import missing_ephemerides, time_hint_ns
from dgps.files.recording import Recording
from dgps.formats.cggtts import TRACK, encode_tracks, is_cggtts, read_tracks
from dgps.formats.lines import Lines, as_utf8
from dgps.geodesy import check_station_position, describe_position
from dgps.gpstime import calendar
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.signals import SYSTEMS
from dgps.window import Window

CENSUS_EPOCHS = 500

log = logging.getLogger(__name__)


def load_tracks(side: Side, window: Window | None) -> np.ndarray | None:
    """The tracks of all its files, less the delays given; None if they are not CGGTTS."""
    kinds = {_holds_tracks(path) for path in side.paths}
    if kinds == {False}:
        return None
    if len(kinds) > 1:
        raise ConfigError(f"{side.name}: give either CGGTTS or observations for one side")
    for flag, value in (("ecef", side.ecef_m), ("cggtts", side.cggtts)):
        if value:
            raise ConfigError(f"--{flag}-{side.letter} needs observations; {side.name} is CGGTTS")
    parts = []
    for source in (source for path in side.paths for source in sources(path)):
        tracks, notices = read_tracks(Lines(source.chunks(), source.name))
        for notice in notices:
            log.warning("%s: %s", source.name, notice.text)
        parts.append(tracks)
    tracks = np.concatenate(parts)
    if window and not len(tracks := tracks[[*map(window.spans, tracks["time_ns"])]]):
        raise ConfigError(f"{side.name}: has no track {window}; change --start or --end")
    tracks["clock_ns"] -= side.delay_ns
    return tracks


def _holds_tracks(path: Path) -> bool:
    return any(is_cggtts(next(as_utf8(each.chunks(quiet=True)), b"")) for each in sources(path))


class Receiver:
    """A side with observations. Making one looks into its files; `read` does the work."""

    def __init__(self, side: Side, settings: TransferSettings, navigation: Navigation) -> None:
        self.side, self._settings, self._navigation = side, settings, navigation
        self.station, self.census = Station(), Census()
        self.ends = np.empty(0, READING)  # the first and the last that have been read
        self.tracks = np.empty(0, TRACK)
        self._first_ns = self._last_ns = 0
        self._channels = 0  # the most satellites at one epoch
        near_ns, window = time_hint_ns(settings, navigation), settings.window
        self._look(Recording(side.paths, near_ns, systems=settings.systems, window=window))
        self.ecef_m = self._position()

    def read(
        self, signals: Signals, report: Callable[[float], None], *, fit: bool
    ) -> Iterator[np.ndarray]:
        """Stretches of READING above the mask, less the delays given. `fit` makes `tracks` too."""
        options = replace(self._settings.options(), systems=SYSTEMS[signals.system])
        base = Base(self._navigation, self.ecef_m, options, smooth_code=False)
        fitter, any_read = TrackFitter(signals), False
        for readings in take_readings(base, self._blocks(options.systems, report), signals):
            any_read = True
            readings["clock_ns"] -= self.side.delay_ns
            if len(high := readings[readings["elevation_deg"] >= options.mask_deg]):
                self.ends = np.concatenate([self.ends, high[[0, -1]]])[[0, -1]]
                counts = np.unique(high["time_ns"], return_counts=True)[1]
                self._channels = max(self._channels, int(counts.max()))
                if fit:
                    fitter.add(high)
                yield high
        if not any_read:
            span_ns = self._first_ns, self._last_ns
            raise missing_ephemerides(self.side.name, span_ns, self._navigation, options.systems)
        if len(np.unique(self.ends["time_ns"])) < 2:
            raise DgpsError(f"{self.side.name}: no satellite is above --mask {options.mask_deg:g}")
        self.tracks = fitter.finish()

    def cggtts(self, signals: Signals) -> bytes:
        tracks, side, station = self.tracks, self.side, self.station
        if not len(tracks):
            raise DgpsError(
                f"--cggtts-{side.letter}: {side.name} covers no scheduled track; that takes up to "
                "29 min of observations"
            )
        receiver = f"{station.receiver_type} {station.receiver_serial}".strip() or "unknown"
        delays = [f"{side.receiver_ns:6.1f} ns ({label})" for label in delay_labels(signals)]
        orbits = "precise" if self._navigation.is_precise(signals.system) else "broadcast"
        header = {
            "REV DATE": f"{calendar(int(tracks['time_ns'][0])):%Y-%m-%d}",
            "RCVR": f"{receiver} dgps {__version__}",
            "CH": str(self._channels),
            "IMS": receiver if len(signals.signals) > 1 else "99999",
            "LAB": station.name or "unknown",
            **{axis: f"{m:+.2f} m" for axis, m in zip("XYZ", self.ecef_m, strict=True)},
            "FRAME": "ITRF",
            "COMMENTS": f"{signals}; REFSYS refers to the time of the {orbits} clocks",
            "INT DLY": ", ".join(delays) + "     CAL_ID = NA",
            "CAB DLY": f"{side.cable_ns:6.1f} ns",
            "REF DLY": f"{side.reference_ns:6.1f} ns",
            "REF": station.name or "unknown",
        }
        return encode_tracks(header, tracks)

    def _look(self, recording: Recording) -> None:
        """Read the start; or all, when the ephemerides or the position must come from here."""
        has_orbits, epochs = bool(self._settings.nav or self._settings.sp3), 0
        for event in recording:
            self._navigation.add(event)
            if isinstance(event, Station):
                self.station = event
            elif isinstance(event, Observations) and epochs < CENSUS_EPOCHS:
                self.census += count_signals(event[:CENSUS_EPOCHS])
                self._first_ns = self._first_ns or int(event.time_ns[0])
                epochs += len(event)
            placed = self.side.ecef_m or self.station.antenna_ecef_m
            if epochs >= CENSUS_EPOCHS and has_orbits and placed:
                break
        if not self.census:
            raise DgpsError(f"{self.side.name}: holds neither observations nor CGGTTS tracks")

    def _position(self) -> np.ndarray:
        side, flag = self.side, f"--ecef-{self.side.letter}"
        if side.ecef_m:
            return np.array(side.ecef_m)
        if not self.station.antenna_ecef_m:
            raise ConfigError(f"{side.name}: does not give its position; give {flag} X Y Z")
        ecef_m = check_station_position(self.station.antenna_ecef_m, f"{side.name}: its position")
        log.warning(
            "%s: using the position in it, %s; a metre of error there costs up to 3 ns, so give "
            "%s if you know better", side.name, describe_position(ecef_m), flag,
        )  # fmt: skip
        return ecef_m

    def _blocks(self, systems: str, report: Callable[[float], None]) -> Iterator[Observations]:
        window = self._settings.window
        recording = Recording(self.side.paths, self._first_ns, systems=systems, window=window)
        for event in recording:
            self._navigation.add(event)
            if isinstance(event, Observations):
                self._last_ns = int(event.time_ns[-1])
                report(recording.share_read)
                yield event
