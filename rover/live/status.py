"""How the rover is doing: for the log, the terminal, the status page and the metrics."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgps.formats.rtcm3.stream import NOT_WORKING
from dgps.geodesy import describe_position, ecef_to_geodetic
from dgps.gpstime import SECOND_NS, describe
from dgps.links.status import Metric
from dgps.signals import satellite_name
from dgps.solutions import NO_STATION, Mode, Reason, Solutions
from rover.live.pipeline import Pipeline
from rover.live.settings import RoverSettings

STALE_S = 5.0  # beyond two of the receiver's intervals

log = logging.getLogger(__name__)


class RoverStatus:
    def __init__(self, settings: RoverSettings, pipeline: Pipeline) -> None:
        self._settings, self._pipeline = settings, pipeline
        self._counts = Counter[int]()
        self._fixes: Solutions | None = None  # the last block
        self._state: tuple[int, int] | None = None
        self._why = "the receiver has given no epoch yet"
        self._base_fault = ""
        self._base: tuple[int | None, tuple[float, ...] | None] = None, None
        self._epoch_s = self._fix_s = math.nan
        self._interval_s = 1.0

    def hear_text(self, text: str) -> None:
        log.info("the base says: %s", text)
        self._base_fault = f"the base says: {text}" if text.startswith(NOT_WORKING) else ""

    def hear(self, fixes: Solutions, now_s: float) -> None:
        self._note_base()
        states = list(zip(fixes.mode.tolist(), fixes.reason.tolist(), strict=True))
        for epoch, state in enumerate(states):
            if state != self._state:
                self._note_change(Mode(state[0]), Reason(state[1]), int(fixes.time_ns[epoch]))
            self._state = state
            self._counts[state[0]] += 1
            if state[0] != Mode.NONE:
                self._fix_s = now_s
        if self._fixes is not None:
            step_s = (fixes.time_ns.item(0) - self._fixes.time_ns.item(-1)) / SECOND_NS
            self._interval_s = min(max(step_s, 0), 60)
        self._fixes, self._epoch_s = fixes, now_s

    def summary(self) -> str:
        counts = ", ".join(f"{self._counts[mode]} {mode.name.lower()}" for mode in reversed(Mode))
        return f"{self._counts.total()} epochs: {counts}"

    def status(self, now_s: float) -> dict[str, Any]:
        """Once the receiver has stopped, its last fix is not shown as the present one."""
        fresh = now_s - self._epoch_s < STALE_S + 2 * self._interval_s
        fixes = self._fixes if fresh else None
        mode = Mode(fixes.mode[-1]) if fixes else Mode.NONE
        station_id, base_ecef_m = self._base
        why = (mode == Mode.SINGLE and self._base_fault) or self._why
        return {
            "service": "rover",
            "healthy": mode == (Mode.DGPS if self._settings.corrections else Mode.SINGLE),
            "mode": mode.name.lower(),
            "reason": why if fixes or not self._fixes else "the receiver gives no epochs",
            "epoch_age_s": round(now_s - self._epoch_s, 1),
            "fix_age_s": round(now_s - self._fix_s, 1),
            "epochs": {each.name.lower(): self._counts[each] for each in Mode},
            "max_age_s": self._settings.max_age,
            "base": {"station": station_id, "ecef_m": base_ecef_m},
            "fix": _fix(fixes, base_ecef_m) if fixes and mode != Mode.NONE else None,
            "satellites": _satellites(fixes) if fixes else [],
        }

    def _note_change(self, mode: Mode, reason: Reason, time_ns: int) -> None:
        self._why = "" if mode == Mode.DGPS else self._explain(reason, time_ns)
        if mode == Mode.DGPS:  # from this base or another
            self._base_fault = ""
        worse = self._state is not None and mode < self._state[0]
        level = logging.WARNING if worse else logging.INFO
        why = f": {self._why}" if self._why else ""
        log.log(level, "%s from %s GPS time%s", mode.name.lower(), describe(time_ns), why)

    def _explain(self, reason: Reason, time_ns: int) -> str:
        pipeline = self._pipeline
        if reason == Reason.NO_EPHEMERIDES:
            return (
                f"{reason.text}; they take a minute to come, if either stream has them (or --nav)"
            )
        if reason not in (Reason.NO_CORRECTIONS, Reason.CORRECTIONS_TOO_OLD):
            return reason.text
        if not self._settings.corrections:
            return "no correction link is given"
        if pipeline.base_measures and pipeline.rover.base_ecef_m is None:
            return "the base has not sent its position (1005 or 1006); --base-ecef can give it"
        text = reason.text
        if reason == Reason.CORRECTIONS_TOO_OLD:
            text += f" of {self._settings.max_age:g} s"
        return (
            f"{text}; the last are for {describe(pipeline.base_ns)}" if pipeline.base_ns else text
        )

    def _note_base(self) -> None:
        rover = self._pipeline.rover
        base = rover.station.station_id, rover.base_ecef_m
        if base == self._base or base[1] is None or (base[0] is None and self._base[1]):
            return
        before, self._base = self._base, base
        name = "the base" if base[0] is None else f"station {base[0]}"
        if not self._settings.base_ecef:
            log.info("using the position that %s sends, %s", name, describe_position(base[1]))
        elif before[0] is not None:
            log.warning("corrections now come from %s, but --base-ecef still holds", name)


def metrics(status: dict[str, Any]) -> Iterator[Metric]:
    def metric(name: str, help: str, value: float | None, /, **labels: str) -> Metric:
        return Metric(f"dgps_rover_{name}", help, value, labels)

    fix = status["fix"] or {}
    yield metric("healthy", "1 while fixes come, corrected if they should be", status["healthy"])
    yield metric("epoch_age_seconds", "Since the receiver's last epoch", status["epoch_age_s"])
    yield metric("fix_age_seconds", "Since the last position", status["fix_age_s"])
    yield metric("correction_age_seconds", "In the last fix", fix.get("age_s"))
    yield metric("satellites", "Used in the last fix", fix.get("satellites", 0))
    for axis, sigma_m in zip("enu", fix.get("sigma_enu_m", [None] * 3), strict=True):
        yield metric("sigma_meters", "Of the last fix", sigma_m, axis=axis)
    for mode, count in status["epochs"].items():
        yield metric("mode", "1 for the present mode", mode == status["mode"], mode=mode)
        yield metric("epochs_total", "Epochs solved", count, mode=mode)
    for each in status["links"]:
        labels = {"name": each["name"], "link": each["link"]}
        up = each["state"] in ("connected", "listening")
        yield metric("link_up", "1 while connected or listening", up, **labels)
        yield metric("link_data_age_seconds", "Since its last data", each["data_age_s"], **labels)
        yield metric("link_connects_total", "Connections made", each["connects"], **labels)
        yield metric("link_received_bytes_total", "Bytes in", each["bytes_in"], **labels)
        yield metric("link_sent_bytes_total", "Bytes out", each["bytes_out"], **labels)
        yield metric("link_dropped_epochs_total", "Not sent", each["dropped_epochs"], **labels)


def status_line(status: dict[str, Any]) -> str:
    fix = status["fix"]
    if fix is None:
        return f"none  {status['reason']}"
    east_m, north_m, _ = fix["sigma_enu_m"]
    line = (
        f"{status['mode']}  {fix['time'][-8:]}  {fix['lat_deg']:.7f} {fix['lon_deg']:.7f} "
        f"{fix['height_m']:.2f} m  ±{math.hypot(east_m, north_m):.2f} m  {fix['satellites']} sats"
    )
    return line if fix["age_s"] is None else f"{line}  age {fix['age_s']:.1f} s"


def _fix(fixes: Solutions, base_ecef_m: tuple[float, ...] | None) -> dict[str, Any]:
    ecef_m, station_id = fixes.ecef_m[-1], int(fixes.station_id[-1])
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    corrected = fixes.mode[-1] == Mode.DGPS
    return {
        "time": describe(int(fixes.time_ns[-1])),
        "ecef_m": ecef_m,
        "lat_deg": math.degrees(lat_rad),
        "lon_deg": math.degrees(lon_rad),
        "height_m": float(height_m),
        "sigma_enu_m": fixes.sigma_enu_m[-1],
        "velocity_enu_m_per_s": fixes.velocity_enu_m_per_s[-1],
        "clock_m": fixes.clock_m[-1],
        "satellites": int(fixes.used[-1].sum()),
        "hdop": fixes.dop[-1, 2],
        "age_s": float(fixes.age_s[-1]) if corrected else None,
        "station": station_id if corrected and station_id != NO_STATION else None,
        "baseline_m": math.dist(ecef_m, base_ecef_m) if corrected and base_ecef_m else None,
    }


def _satellites(fixes: Solutions) -> list[dict[str, Any]]:
    columns = {
        "azimuth_deg": np.degrees(fixes.azimuth_rad[-1]).round(1),
        "elevation_deg": np.degrees(fixes.elevation_rad[-1]).round(1),
        "cn0_dbhz": fixes.cn0_dbhz[-1].round(1),
        "used": fixes.used[-1],
        "faulty": fixes.excluded[-1],
    }
    seen = np.isfinite(columns["elevation_deg"]) | np.isfinite(columns["cn0_dbhz"])
    return [
        {"name": satellite_name(int(fixes.satellites[at]))}
        | {key: values[at] for key, values in columns.items()}
        for at in np.flatnonzero(seen)
    ]
