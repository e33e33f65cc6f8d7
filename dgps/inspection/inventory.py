"""What a file or a link holds, and what it lacks to serve as a base."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from dgps.corrections import RangeCorrections, StateSpace
from dgps.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from dgps.events import Event, TimeMark
from dgps.formats.census import Census
from dgps.formats.decoder import Counts
from dgps.gpstime import MILLISECOND_NS, SECOND_NS, calendar
from dgps.observations import Observations, Station
from dgps.signals import (
    GLONASS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNAL_COUNT,
    SOLVED_SYSTEMS,
    SYSTEM_NAMES,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    satellite_name,
    signal_code,
)

REPORT_VERSION = 1
LIVE_INTERVAL_S = 10  # slower than this, a live rover's corrections are mostly stale

Report = dict[str, Any]

_NAVIGATION_MESSAGES = {
    "ubx": "RXM-SFRBX",
    "sbf": "the RawNavBits blocks",
    "rtcm3": "1019, 1020, 1042, 1044 and 1046",
}


class Inventory:
    """Takes stock of events as they pass."""

    def __init__(self) -> None:
        self.epochs = self._time_marks = 0
        self._first_ns = self._last_ns = 0
        self._steps_ms: Counter[int] = Counter()
        self._satellite_epochs = np.zeros(SATELLITE_COUNT, np.int64)
        self._signals = np.zeros((len(SYSTEMS), SIGNAL_COUNT), bool)
        self._has_phase = False
        self._lacks_channel = np.zeros(SATELLITE_COUNT, bool)  # on the satellite's last row
        self._issues: set[tuple[int, str, int, int]] = set()
        self._corrected: defaultdict[str, set[int]] = defaultdict(set)
        self._station: Station | None = None
        self._ionosphere = False
        self._leap_s: int | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Observations):
            self._add_block(event)
        elif isinstance(event, Ephemeris):
            message = "" if isinstance(event, GlonassEphemeris) else event.message
            self._issues.add((event.satellite, message, event.iod, event.toe_ns))
        elif isinstance(event, RangeCorrections | StateSpace):
            kind = "range" if isinstance(event, RangeCorrections) else "state_space"
            self._corrected[kind].update(np.asarray(getattr(event, "satellite", ())).tolist())
        elif isinstance(event, Station):
            self._station = event
        elif isinstance(event, TimeMark):
            self._time_marks += 1
        elif isinstance(event, Klobuchar):
            self._ionosphere = True
        elif isinstance(event, UtcOffset) and event.leap_s is not None:
            self._leap_s = event.leap_s

    def stream_report(
        self, format: str, counts: Counts, census: Census, diagnosis: str | None
    ) -> Report:
        """As `report`, with each ephemeris counted once however often it was sent."""
        ephemerides = Counter(satellite_name(satellite)[0] for satellite, *_ in self._issues)
        ephemerides["S"] += census.sbas_ephemerides
        report = self.report(format, counts, ephemerides, diagnosis)
        return report | {"epochs": self.epochs or census.rtcm2_epochs}

    def report(
        self, format: str, counts: Counts, ephemerides: Counter[str], diagnosis: str | None
    ) -> Report:
        """`diagnosis` says why there are no observations, if there are none."""
        observed = np.flatnonzero(self._satellite_epochs).tolist()
        satellites = _by_system(observed)
        totals = self._satellite_epochs.reshape(len(SYSTEMS), -1).sum(axis=1).tolist()
        report = {
            "version": REPORT_VERSION,
            "format": format,
            "epochs": self.epochs,
            "first_epoch_gps": _reading(self._first_ns) if self.epochs else None,
            "last_epoch_gps": _reading(self._last_ns) if self.epochs else None,
            "interval_s": self._steps_ms.most_common(1)[0][0] / 1000 if self._steps_ms else None,
            "events": self._time_marks,
            "time_marks": self._time_marks,
            "systems": "".join(satellites),
            "satellites": satellites,
            "satellite_epochs": {s: n for s, n in zip(SYSTEMS, totals, strict=True) if n},
            "signals": {
                system: [signal_code(signal) for signal in np.flatnonzero(seen).tolist()]
                for system, seen in zip(SYSTEMS, self._signals, strict=True)
                if seen.any()
            },
            "ephemerides": {s: ephemerides[s] for s in SYSTEMS if ephemerides[s]},
            "ionosphere": self._ionosphere,
            "leap_seconds": self._leap_s,
            "corrections": {kind: _by_system(each) for kind, each in self._corrected.items()},
            "station": asdict(self._station) if self._station else None,
            "messages": dict(sorted(counts.messages.items(), key=_in_natural_order)),
            "bad_frames": counts.bad_frames,
            "skipped_bytes": counts.skipped_bytes,
        }
        lacks = list(self._lacks(report)) if self.epochs else [f"observations: {diagnosis}"]
        return report | {"lacks": lacks}

    def _add_block(self, block: Observations) -> None:
        values = block.code_m, block.phase_cycles, block.doppler_hz, block.cn0_dbhz
        measured = np.bincount(block.epoch, np.isfinite(values).any(axis=0), len(block)) > 0
        block = block if measured.all() else block.select_epochs(measured)
        if not len(block):
            return
        times_ns = np.append(self._last_ns, block.time_ns) if self.epochs else block.time_ns
        self._steps_ms.update(np.rint(np.diff(times_ns) / MILLISECOND_NS).astype(int).tolist())
        self._first_ns = self._first_ns if self.epochs else int(block.time_ns[0])
        self._last_ns = int(block.time_ns[-1])
        self.epochs += len(block)
        present = np.zeros((len(block), SATELLITE_COUNT), bool)
        present[block.epoch, block.satellite] = True
        self._satellite_epochs += present.sum(axis=0)
        system = block.satellite // SATELLITES_PER_SYSTEM
        self._signals[system, block.signal] = True
        self._has_phase |= not np.isnan(block.phase_cycles).all()
        unknown = (system == GLONASS) & (block.glonass_channel == UNKNOWN_CHANNEL)
        self._lacks_channel[block.satellite] = unknown

    def _lacks(self, report: Report) -> Iterator[str]:
        if self._station is None or self._station.antenna_ecef_m is None:
            yield "the antenna's position: give --base-ecef X Y Z, or find it with `dgps survey`"
        solved = [system for system in report["systems"] if system in SOLVED_SYSTEMS]
        if missing := [SYSTEM_NAMES[s] for s in solved if s not in report["ephemerides"]]:
            remedy = "give --nav FILE"
            if messages := _NAVIGATION_MESSAGES.get(report["format"]):
                remedy += f", or have {messages} sent (a full set takes up to a minute to come)"
            yield f"ephemerides of {', '.join(missing)}: {remedy}"
        if "G" not in solved:
            yield "GPS: most rovers that take RTCM 2.3 corrections use no other system"
        if not self._has_phase:
            yield "carrier phase: the code cannot be smoothed, and RTK rovers cannot be served"
        elif self._lacks_channel.any() and "R" not in report["ephemerides"]:
            yield "GLONASS frequency channels, which its phase needs: they are in its ephemerides"
        if (report["interval_s"] or 0) > LIVE_INTERVAL_S:
            yield f"a live rate: one epoch in {report['interval_s']:g} s suits only post-processing"


def _by_system(satellites: Iterable[int]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name in map(satellite_name, sorted(satellites)):
        names.setdefault(name[0], []).append(name)
    return names


def _in_natural_order(item: tuple[str, int]) -> tuple[int, str]:
    return (int(item[0]), "") if item[0].isdecimal() else (10_000, item[0])


def _reading(time_ns: int) -> str:
    """To RINEX's tenth of a microsecond."""
    seconds, fraction_ns = divmod(time_ns + 50, SECOND_NS)
    return f"{calendar(seconds * SECOND_NS):%Y-%m-%dT%H:%M:%S}.{fraction_ns // 100:07d}"
