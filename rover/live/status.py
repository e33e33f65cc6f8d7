"""How the rover is doing: for the log, the terminal, the status page and the metrics."""

import logging
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dgps.cadence import Cadence
from dgps.formats.rtcm3.stream import NOT_WORKING
from dgps.geodesy import describe_position, ecef_to_geodetic
from dgps.georeference import Georeference
from dgps.gpstime import describe
from dgps.links.status import Metric
from dgps.signals import satellite_name
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions
from rover.live.pipeline import Pipeline
from rover.live.settings import RoverSettings

ENOUGH_SATELLITES = 4

log = logging.getLogger(__name__)


class RoverStatus:
    def __init__(
        self, settings: RoverSettings, pipeline: Pipeline, reference: Georeference
    ) -> None:
        self.cadence = Cadence()
        self._settings, self._pipeline, self._reference = settings, pipeline, reference
        self._counts, self._carrier_counts = [0] * len(Mode), [0] * len(Carrier)
        self._fixes: Solutions | None = None  # the last block
        self._from_receiver = False
        self._sky: Solutions | None = None  # the last block that we solved
        self._state: tuple[int, int, bool] | None = None
        self._why = "the receiver has given no epoch yet"
        self._base_fault = ""
        self._base: tuple[int | None, tuple[float, ...] | None] = None, None
        self._epoch_s = self._fix_s = self._sky_s = math.nan

    def hear_text(self, text: str) -> None:
        log.info("the base says: %s", text)
        self._base_fault = f"the base says: {text}" if text.startswith(NOT_WORKING) else ""

    def hear_solved(self, fixes: Solutions, now_s: float) -> None:
        """Our own, whether they are passed on or not."""
        self._sky, self._sky_s = fixes, now_s
        self._note_base()

    def hear(self, fixes: Solutions, now_s: float, *, from_receiver: bool = False) -> None:
        """Those that are passed on."""
        self._fixes, self._from_receiver, self._epoch_s = fixes, from_receiver, now_s
        self.cadence.hear(fixes.time_ns.tolist())
        for epoch, mode in enumerate(fixes.mode.tolist()):
            state = mode, fixes.reason.item(epoch), from_receiver
            if state != self._state:
                self._note_change(Mode(mode), Reason(state[1]), fixes.time_ns.item(epoch))
                self._reference.project(fixes)  # a --crs that cannot serve is refused at once
            self._state = state
            self._counts[mode] += 1
            self._carrier_counts[fixes.carrier.item(epoch)] += 1
            if mode != Mode.NONE:
                self._fix_s = now_s

    def summary(self) -> str:
        counts = ", ".join(f"{self._counts[mode]} {mode.name.lower()}" for mode in reversed(Mode))
        fixed = self._carrier_counts[Carrier.FIXED]
        return f"{sum(self._counts)} epochs: {counts}" + f"; {fixed} fixed" * bool(fixed)

    def status(self, now_s: float) -> dict[str, Any]:
        """Once the receiver has stopped, its last fix is not shown as the present one."""
        fixes = self._fixes if self.cadence.is_fresh(now_s - self._epoch_s) else None
        sky = self._sky if self.cadence.is_fresh(now_s - self._sky_s) else None
        mode = Mode(fixes.mode[-1]) if fixes else Mode.NONE
        station_id, base_ecef_m = self._base
        warning = self._pipeline.rover.warning
        wanted = Mode.DGPS if self._settings.corrections else Mode.SINGLE
        fix = _fix(fixes, base_ecef_m, self._reference) if fixes and mode != Mode.NONE else None
        return {
            "service": "rover",
            "healthy": mode == wanted and not warning,
            "mode": mode.name.lower(),
            "carrier": Carrier(fixes.carrier[-1] if fixes else Carrier.NONE).name.lower(),
            "source": "receiver" if self._from_receiver else "dgps",
            "reason": self._reason(mode, fixes),
            "epoch_age_s": round(now_s - self._epoch_s, 1),
            "fix_age_s": round(now_s - self._fix_s, 1),
            "epochs": {each.name.lower(): self._counts[each] for each in Mode},
            "carrier_epochs": {each.name.lower(): self._carrier_counts[each] for each in Carrier},
            "max_age_s": self._settings.max_age,
            "base": {"station": station_id, "ecef_m": base_ecef_m, "warning": warning},
            "fix": fix,
            "satellites": _satellites(sky) if sky else [],
        }

    def _reason(self, mode: Mode, fixes: Solutions | None) -> str:
        if fixes is None:
            return "the receiver gives no epochs" if self._fixes else self._why
        unsolved = mode == Mode.NONE and not self._from_receiver
        if unsolved and 0 < (count := len(_satellites(fixes))) < ENOUGH_SATELLITES:
            return f"the receiver tracks only {count} satellite(s), and a fix needs four"
        return (mode == Mode.SINGLE and self._base_fault) or self._why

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
        if self._from_receiver:
            return "the receiver has not solved with the corrections"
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


def alarms(status: dict[str, Any]) -> list[dict[str, str]]:
    """What needs the user, besides the `reason` of a fix that is not healthy."""
    found = [("base", status["base"]["warning"])]
    found += [("link", each["alarm"]) for each in status["links"]]
    found += [
        ("track", f"{each['path']}: {each['lost_epochs']} epochs could not be written")
        for each in status["tracks"]
        if each["lost_epochs"]
    ]
    found += [
        ("raw_log", f"logging the {name} has stopped: {each['fault']}")
        for name, each in status["raw_logs"].items()
        if each["fault"]
    ]
    return [{"kind": kind, "text": text} for kind, text in found if text]


def metrics(status: dict[str, Any]) -> Iterator[Metric]:
    def metric(name: str, help: str, value: float | None, /, **labels: str) -> Metric:
        return Metric(f"dgps_rover_{name}", help, value, labels)

    fix = status["fix"] or {}
    yield metric("healthy", "1 while fixes come, corrected if they should be", status["healthy"])
    yield metric("base_warning", "1 if its position is in doubt", bool(status["base"]["warning"]))
    yield metric("receiver_fix", "1 if the fix is its own", status["source"] == "receiver")
    yield metric("epoch_age_seconds", "Since the receiver's last epoch", status["epoch_age_s"])
    yield metric("fix_age_seconds", "Since the last position", status["fix_age_s"])
    yield metric("correction_age_seconds", "In the last fix", fix.get("age_s"))
    yield metric("satellites", "Used in the last fix", fix.get("satellites", 0))
    for axis, sigma_m in zip("enu", fix.get("sigma_enu_m", [None] * 3), strict=True):
        yield metric("sigma_meters", "Of the last fix", sigma_m, axis=axis)
    for mode, count in status["epochs"].items():
        yield metric("mode", "1 for the present mode", mode == status["mode"], mode=mode)
        yield metric("epochs_total", "Epochs solved", count, mode=mode)
    for state, count in status["carrier_epochs"].items():
        yield metric(
            "carrier", "1 for the present state", state == status["carrier"], carrier=state
        )
        yield metric("carrier_epochs_total", "Epochs solved", count, carrier=state)
    for each in status["links"]:
        labels = {"name": each["name"], "link": each["link"]}
        up = each["state"] in ("connected", "listening")
        yield metric("link_up", "1 while connected or listening", up, **labels)
        yield metric("link_data_age_seconds", "Since its last data", each["data_age_s"], **labels)
        yield metric("link_connects_total", "Connections made", each["connects"], **labels)
        yield metric("link_received_bytes_total", "Bytes in", each["bytes_in"], **labels)
        yield metric("link_sent_bytes_total", "Bytes out", each["bytes_out"], **labels)
        yield metric("link_dropped_epochs_total", "Not sent", each["dropped_epochs"], **labels)


def _fix(
    fixes: Solutions, base_ecef_m: tuple[float, ...] | None, reference: Georeference
) -> dict[str, Any]:
    fixes = fixes[-1:]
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
        "age_s": float(fixes.age_s[-1]) if corrected and np.isfinite(fixes.age_s[-1]) else None,
        "station": station_id if corrected and station_id != NO_STATION else None,
        "baseline_m": math.dist(ecef_m, base_ecef_m) if corrected and base_ecef_m else None,
        "antenna_height_m": reference.antenna_height_m,
        "frame": reference.frames(fixes)[0],
        "crs": reference.crs_name or None,
        "on_map": dict(zip(reference.columns, reference.project(fixes)[0], strict=True)),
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
