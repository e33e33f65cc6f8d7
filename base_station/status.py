"""What the base has seen lately: the sky, its corrections and its alarms, for page and log."""

import logging
import math
from collections import deque
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.cadence import Cadence
from dgps.estimation.corrections.base import Corrections
from dgps.estimation.integrity import Verdict
from dgps.gpstime import SECOND_NS, describe
from dgps.observations import Observations
from dgps.signals import satellite_name
from dgps.solutions import Solutions

HISTORY_STEP_NS, HISTORY_LENGTH = 5 * SECOND_NS, 120
ENOUGH_SATELLITES = 4
EPHEMERIDES_WITHIN_NS = 90 * SECOND_NS  # a receiver decodes them in about half a minute
REPEAT_S = 600.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Sky:
    """The last epoch. Arrays are (satellites,)."""

    satellites: Ints
    azimuth_rad: Floats
    elevation_rad: Floats
    correction_m: Floats


class BaseStatus:
    def __init__(self) -> None:
        self.epochs = 0
        self.corrected_count = 0  # satellites, at the last epoch
        self.faulty: set[int] = set()
        self.position_alarm = ""
        self.offset_enu_m = np.full(3, np.nan)
        self._epoch: Observations | None = None
        self._sky: _Sky | None = None
        self._history: deque[tuple[int, dict[int, float]]] = deque(maxlen=HISTORY_LENGTH)
        self._input_s: float | None = None  # on the monotonic clock
        self._output_s: float | None = None
        self._cadence = Cadence()
        self._orbits_ns: int | None = None  # when enough satellites last had one
        self._said_s: dict[str, float] = {}

    @property
    def input_age_s(self) -> float | None:
        return _age_s(self._input_s)

    @property
    def output_age_s(self) -> float | None:
        """Since the last epoch that a rover could use."""
        return _age_s(self._output_s)

    @property
    def healthy(self) -> bool:
        return self._cadence.is_fresh(self.output_age_s) and not self.position_alarm

    def alarms(self) -> list[dict[str, str]]:
        alarms = {}
        if not self._cadence.is_fresh(self.input_age_s):
            since = f" for {self.input_age_s:.0f} s" if self._input_s else " yet"
            alarms["input"] = f"no measurements have come from the receiver{since}"
        elif (count := self._tracked_count) < ENOUGH_SATELLITES:
            alarms["sky"] = _FEW_SATELLITES.format(count)
        elif self._lacks_orbits:
            alarms["ephemerides"] = _NO_ORBITS
        if self.position_alarm:
            alarms["position"] = self.position_alarm
        if self.faulty:
            names = ", ".join(map(satellite_name, sorted(self.faulty)))
            alarms["satellite"] = f"marked do-not-use: {names}"
        return [{"kind": kind, "text": text} for kind, text in alarms.items()]

    def note_jump(self, from_ns: int, to_ns: int) -> None:
        self._history.clear()
        self._orbits_ns = None
        before, after = describe(from_ns), describe(to_ns)
        self._warn("jump", f"the receiver's time jumped from {before} to {after}; starting afresh")

    def surveying(self, block: Observations, fixes: Solutions) -> None:
        nothing = np.full(len(fixes.satellites), np.nan)
        self._sky = _Sky(fixes.satellites, fixes.azimuth_rad[-1], fixes.elevation_rad[-1], nothing)
        self.corrected_count, self.faulty, self.position_alarm = 0, set(), ""
        self._note_input(block, has_orbits=bool(fixes.used.any()))

    def correcting(
        self, block: Observations, corrections: Corrections, verdict: Verdict, remedy: str
    ) -> None:
        satellites, view = corrections.grid.satellites, corrections.view
        prc_m = corrections.code_m[..., 0]
        self._sky = _Sky(satellites, view.azimuth_rad[-1], view.elevation_rad[-1], prc_m[-1])
        self._note_input(block, has_orbits=np.isfinite(view.range_m[-1]).sum() >= ENOUGH_SATELLITES)
        self._note_verdict(satellites, verdict, remedy)
        self.corrected_count = int(np.sum(np.isfinite(prc_m[-1]) & ~verdict.faulty[-1]))
        if verdict.healthy[-1] and self.corrected_count >= ENOUGH_SATELLITES:
            if self._output_s is None:
                log.info("serving corrections for %d satellites", self.corrected_count)
            self._output_s = self._input_s
        for epoch, time_ns in enumerate(block.time_ns.tolist()):
            if not self._history or time_ns - self._history[-1][0] > 0.99 * HISTORY_STEP_NS:
                row = zip(satellites.tolist(), prc_m[epoch].round(2).tolist(), strict=True)
                self._history.append((time_ns, {n: m for n, m in row if not math.isnan(m)}))

    def status(self) -> dict[str, Any]:
        time_ns = int(self._epoch.time_ns[-1]) if self._epoch else 0
        seen = sorted({satellite for _, row in self._history for satellite in row})
        return {
            "healthy": self.healthy,
            "gps_time": describe(time_ns) if time_ns else None,
            "epochs": self.epochs,
            "input_age_s": self.input_age_s,
            "output_age_s": self.output_age_s,
            "offset_enu_m": self.offset_enu_m.round(2),
            "satellites": self._satellites(),
            "history": {
                "time_s": [round((at_ns - time_ns) / SECOND_NS, 1) for at_ns, _ in self._history],
                "correction_m": {
                    satellite_name(each): [row.get(each) for _, row in self._history]
                    for each in seen
                },
            },
        }

    def _satellites(self) -> list[dict[str, Any]]:
        epoch, sky = self._epoch, self._sky
        if epoch is None or sky is None:
            return []
        return [
            {
                "name": satellite_name(satellite),
                "azimuth_deg": round(math.degrees(sky.azimuth_rad[column]) % 360, 1),
                "elevation_deg": round(math.degrees(sky.elevation_rad[column]), 1),
                "cn0_dbhz": round(float(np.fmax.reduce(cn0_dbhz)), 1),
                "correction_m": round(float(sky.correction_m[column]), 2),
                "used": not (math.isnan(sky.correction_m[column]) or satellite in self.faulty),
                "faulty": satellite in self.faulty,
            }
            for column, satellite in enumerate(sky.satellites.tolist())
            if len(cn0_dbhz := epoch.cn0_dbhz[epoch.satellite == satellite])
        ]

    def _note_input(self, block: Observations, *, has_orbits: bool) -> None:
        now_ns = int(block.time_ns[-1])
        self._cadence.hear(block.time_ns.tolist())
        self._epoch, self._input_s = block[-1:], monotonic()
        self.epochs += len(block)
        if has_orbits or self._orbits_ns is None:
            self._orbits_ns = now_ns
        if self._lacks_orbits:
            for alarm in self.alarms()[:1]:
                self._warn(alarm["kind"], f"at {describe(now_ns)}, {alarm['text']}")

    def _note_verdict(self, satellites: Ints, verdict: Verdict, remedy: str) -> None:
        self.offset_enu_m = verdict.offset_enu_m[-1]
        for satellite in set(satellites[verdict.faulty.any(axis=0)].tolist()) - self.faulty:
            name = satellite_name(satellite)
            self._warn(name, f"{name} disagrees with the other satellites; marked do-not-use")
        self.faulty = set(satellites[verdict.faulty[-1]].tolist())
        if not verdict.healthy[-1]:
            self.position_alarm = f"{verdict.alarm()}, so its corrections are marked unhealthy; "
            self.position_alarm += remedy
            self._warn("position", f"ALARM: {self.position_alarm}")
        elif self.position_alarm:
            self.position_alarm = ""
            del self._said_s["position"]
            log.info("the base's own fix agrees with its position; its corrections are healthy")

    @property
    def _tracked_count(self) -> int:
        return len(np.unique(self._epoch.satellite)) if self._epoch else 0

    @property
    def _lacks_orbits(self) -> bool:
        if self._epoch is None or self._orbits_ns is None:
            return False
        return bool(self._epoch.time_ns[-1] - self._orbits_ns > EPHEMERIDES_WITHIN_NS)

    def _warn(self, topic: str, text: str) -> None:
        now_s = monotonic()
        if now_s - self._said_s.get(topic, -math.inf) > REPEAT_S:
            self._said_s[topic] = now_s
            log.warning("%s", text)


_FEW_SATELLITES = (
    "the receiver tracks only {} satellite(s), and a fix needs four: check the antenna, its cable "
    "and its view of the sky"
)
_NO_ORBITS = (
    "ephemerides are missing, or fewer than four satellites are in view: check the antenna, and "
    "switch the receiver's navigation messages on or give --nav (and --date, for a recording)"
)


def _age_s(then_s: float | None) -> float | None:
    return None if then_s is None else round(monotonic() - then_s, 1)
