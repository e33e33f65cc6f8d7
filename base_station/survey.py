"""A surveyed position, and the file that keeps it."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dgps.errors import FormatError
from dgps.files.output import atomic_output
from dgps.geodesy import check_station_position, ecef_to_geodetic
from dgps.gpstime import SECOND_NS, describe
from dgps.settings.shared import Ecef
from dgps.solutions import Mode, Solutions
from dgps.text_files import read_text

SURVEY_VERSION = 1
MAX_SURVEY_BYTES = 1 << 20
# No antenna model is applied, and phase centres lie about this far from the reference point.
ANTENNA_ENU_M = 0.01, 0.01, 0.1
GAP_S = 60.0  # a longer wait for a fix is not time spent surveying


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    ecef_m: Ecef  # the antenna
    sigma_enu_m: Ecef
    mode: str  # single or dgps
    epochs: int
    duration_s: float
    ended: str  # GPS time

    @property
    def sigma_3d_m(self) -> float:
        return math.hypot(*self.sigma_enu_m)

    def as_json(self) -> dict[str, Any]:
        lat_rad, lon_rad, height_m = map(float, ecef_to_geodetic(self.ecef_m))
        return {
            "version": SURVEY_VERSION,
            "ecef": [round(each, 4) for each in self.ecef_m],
            "sigma_3d_m": round(self.sigma_3d_m, 4),
            "sigma_enu_m": [round(each, 4) for each in self.sigma_enu_m],
            "lat_deg": round(math.degrees(lat_rad), 9),
            "lon_deg": round(math.degrees(lon_rad), 9),
            "ellipsoidal_height_m": round(height_m, 4),
            "mode": self.mode,
            "epochs": self.epochs,
            "duration_s": round(self.duration_s, 1),
            "ended": self.ended,
        }


class Survey:
    """Follows the fixes of a rover that was told `static`: each is the best estimate so far."""

    def __init__(self, mode: Mode = Mode.SINGLE) -> None:
        self.result: Surveyed | None = None
        self._mode = mode
        self._last_ns: int | None = None

    def add(self, fixes: Solutions) -> None:
        fixes = fixes[fixes.mode == self._mode]
        if not len(fixes):
            return
        steps_ns = np.diff(fixes.time_ns, prepend=self._last_ns or fixes.time_ns[0])
        self._last_ns, before = int(fixes.time_ns[-1]), self.result
        duration_s = float(np.clip(steps_ns / SECOND_NS, 0, GAP_S).sum())
        self.result = Surveyed(
            ecef_m=_triple(fixes.ecef_m[-1]),
            sigma_enu_m=_triple(np.hypot(fixes.sigma_enu_m[-1], ANTENNA_ENU_M)),
            mode=self._mode.name.lower(),
            epochs=len(fixes) + (before.epochs if before else 0),
            duration_s=duration_s + (before.duration_s if before else 0),
            ended=describe(self._last_ns),
        )


def write_survey(path: Path, surveyed: Surveyed) -> None:
    with atomic_output(path) as file:
        file.write(json.dumps(surveyed.as_json(), indent=2).encode() + b"\n")


def read_survey(path: Path) -> Surveyed:
    try:
        saved = json.loads(read_text(path, MAX_SURVEY_BYTES))
        if saved["version"] != SURVEY_VERSION:
            raise FormatError(f"{path}: this dgps reads surveys of version {SURVEY_VERSION}")
        surveyed = Surveyed(
            ecef_m=_triple(saved["ecef"]),
            sigma_enu_m=_triple(saved["sigma_enu_m"]),
            mode=str(saved["mode"]),
            epochs=int(saved["epochs"]),
            duration_s=float(saved["duration_s"]),
            ended=str(saved["ended"]),
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise FormatError(
            f"{path}: not a survey as `dgps survey` writes it; delete it to survey again"
        ) from None
    check_station_position(surveyed.ecef_m, f"{path}: the position")
    return surveyed


def _triple(values: Any) -> Ecef:
    first, second, third = map(float, values)
    return first, second, third
