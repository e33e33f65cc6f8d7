"""A surveyed position, and the file that keeps it."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from dgps.errors import FormatError
from dgps.files.output import atomic_output
from dgps.geodesy import check_station_position, ecef_to_geodetic
from dgps.settings.shared import Ecef
from dgps.text_files import read_text

SURVEY_VERSION = 1  # keys may be added to it; those after `ended` can be missing
MAX_SURVEY_BYTES = 1 << 20
MAX_CRS_LENGTH = 100


@dataclass(frozen=True)
class Mapped:
    """The position in a system that was asked for."""

    name: str
    coordinates: dict[str, float | None]
    transformation: str


@dataclass(frozen=True, kw_only=True)
class Surveyed:
    ecef_m: Ecef  # the antenna
    sigma_enu_m: Ecef
    mode: str  # single or dgps
    epochs: int
    duration_s: float
    ended: str  # GPS time
    carrier: str = "none"  # or float, or fixed
    precise: bool = False  # by precise orbits and clocks, with no base
    crs: str = ""  # the frame of `ecef_m`, if it is known
    mapped: Mapped | None = None
    altitude_m: float | None = None  # above a geoid that was given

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
            "carrier": self.carrier,
            "precise": self.precise,
            "crs": self.crs or None,
            **({} if self.altitude_m is None else {"altitude_m": self.altitude_m}),
            **({"map": asdict(self.mapped)} if self.mapped else {}),
        }


def write_survey(path: Path, surveyed: Surveyed) -> None:
    with atomic_output(path) as file:
        file.write(json.dumps(surveyed.as_json(), indent=2).encode() + b"\n")


def read_survey(path: Path) -> Surveyed:
    try:
        saved = json.loads(read_text(path, MAX_SURVEY_BYTES))
        if saved["version"] != SURVEY_VERSION:
            raise FormatError(f"{path}: this dgps reads surveys of version {SURVEY_VERSION}")
        surveyed = Surveyed(
            ecef_m=as_triple(saved["ecef"]),
            sigma_enu_m=as_triple(saved["sigma_enu_m"]),
            mode=str(saved["mode"]),
            epochs=int(saved["epochs"]),
            duration_s=float(saved["duration_s"]),
            ended=str(saved["ended"]),
            carrier=str(saved.get("carrier", "none")),
            precise=bool(saved.get("precise")),
            crs=str(saved.get("crs") or "")[:MAX_CRS_LENGTH],
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise FormatError(
            f"{path}: not a survey as `dgps survey` writes it; delete it to survey again"
        ) from None
    check_station_position(surveyed.ecef_m, f"{path}: the position")
    return surveyed


def as_triple(values: Any) -> Ecef:
    first, second, third = map(float, values)
    return first, second, third
