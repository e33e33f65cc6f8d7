"""Broadcast against precise orbits and clocks, as a user on the ground meets the difference."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dgps.arrays import Bools, Floats, known, median, zeroed
from dgps.errors import DgpsError
from dgps.geodesy import enu_axes, geodetic_to_ecef_m
from dgps.gpstime import SECOND_NS, describe
from dgps.orbits.antenna import unit
from dgps.orbits.broadcast import BroadcastOrbits
from dgps.orbits.differences import Differences, differences
from dgps.orbits.precise import PreciseOrbits
from dgps.signals import (
    SATELLITES_PER_SYSTEM,
    SYSTEM_NAMES,
    SYSTEMS,
    is_beidou_geostationary,
    satellite_name,
)

FINEST_STEP_NS = 300 * SECOND_NS
WORLD_SITES = 60
LEAST_CLOCKS = 3  # fewer cannot be told from their system's time
GROUP_NAMES = SYSTEM_NAMES | {"C_geo": "  geostationary", "C_igso_meo": "  the others"}


@dataclass(frozen=True, eq=False)
class Sight:
    """One value for each satellite above each site's mask at each epoch, (sightings,)."""

    epoch: np.ndarray
    column: np.ndarray
    orbit_m: Floats  # the orbit's error along the line of sight
    range_m: Floats  # with the clock's, less what is common to the system
    site_m: Floats  # (sightings, 3)


class OrbitStudy:
    """Without a site, the figures on the line of sight are for sites all over the world."""

    def __init__(
        self,
        broadcast: BroadcastOrbits,
        precise: PreciseOrbits,
        systems: str,
        site_ecef_m: Floats | None,
        mask_deg: float,
    ) -> None:
        time_ns = np.union1d(precise.time_ns, precise.clock_time_ns)
        time_ns = time_ns[(time_ns >= precise.span_ns[0]) & (time_ns <= precise.span_ns[1])]
        time_ns = time_ns[np.unique(time_ns // FINEST_STEP_NS, return_index=True)[1]]
        self.found = differences(broadcast, precise, time_ns)
        self.groups = _groups(self.found, systems)
        if not self.groups:
            raise _nothing_in_common(broadcast, precise, systems)
        self.site_ecef_m = site_ecef_m
        self.clock_m, common_m = _clocks_m(self.found)
        sites_m = _world_m() if site_ecef_m is None else site_ecef_m[None]
        self.sight = _sight(self.found, self.clock_m + common_m, sites_m, mask_deg)

    def differenced_m(self, baseline_m: float) -> Floats:
        """(sightings,) the size of what a base that far east or north leaves of the error.

        The clock's error is the same at both ends; only the angle between the two lines of sight
        lets the orbit's error through.
        """
        sight, cells = self.sight, (self.sight.epoch, self.sight.column)
        radius_m = np.linalg.norm(sight.site_m, axis=1)[:, None, None]
        angle = 2 * np.arcsin(baseline_m / (2 * radius_m))
        bases_m = np.cos(angle) * sight.site_m[:, None]
        bases_m = bases_m + np.sin(angle) * radius_m * enu_axes(sight.site_m)[:, :2]
        toward = unit(self.found.position_m[cells][:, None] - bases_m)
        left_m = sight.orbit_m[:, None] - np.vecdot(toward, self.found.ecef_m[cells][:, None])
        size_m: Floats = np.sqrt(np.mean(left_m**2, axis=1))
        return size_m

    def summary(self, baseline_km: float) -> dict[str, dict[str, Any]]:
        """What `--json` prints. None stands for what cannot be told."""
        distance_m = np.linalg.norm(self.found.ecef_m, axis=-1)
        differenced_m = self.differenced_m(1000 * baseline_km)
        summary = {}
        for key, columns in self.groups.items():
            seen = columns[self.sight.column]
            summary[key] = {
                "satellites": int(columns.sum()),
                "samples": int(known(distance_m[:, columns]).sum()),
                "rms_3d_m": rms(distance_m[:, columns]),
                "max_3d_m": round(float(np.nanmax(distance_m[:, columns])), 4),
                **{
                    f"rms_{name}_m": rms(self.found.orbit_m[:, columns, axis])
                    for axis, name in enumerate(("radial", "along_track", "cross_track"))
                },
                "rms_clock_m": rms(self.clock_m[:, columns]),
                "rms_line_of_sight_m": rms(self.sight.orbit_m[seen]),
                "rms_range_m": rms(self.sight.range_m[seen]),
                "baseline_km": baseline_km,
                "rms_differenced_m": rms(differenced_m[seen]),
                "rms_3d_m_by_satellite": {
                    satellite_name(self.found.satellites[column]): rms(distance_m[:, column])
                    for column in np.flatnonzero(columns)
                },
            }
        return summary


def rms(values_m: Floats) -> float | None:
    """Of the known values, to a micrometre."""
    values_m = values_m[known(values_m)]
    return round(float(np.sqrt(np.mean(values_m**2))), 6) if len(values_m) else None


def summary_text(summary: dict[str, dict[str, Any]]) -> str:
    baseline_km = next(iter(summary.values()))["baseline_km"]
    columns = {
        "satellites": ("sats", 5, "d"),
        "rms_radial_m": ("radial", 7, ".2f"),
        "rms_along_track_m": ("along", 7, ".2f"),
        "rms_cross_track_m": ("cross", 7, ".2f"),
        "rms_3d_m": ("3D", 7, ".2f"),
        "rms_clock_m": ("clock", 7, ".2f"),
        "rms_line_of_sight_m": ("sight", 7, ".2f"),
        "rms_range_m": ("range", 7, ".2f"),
        "rms_differenced_m": ("DGPS", 9, ".4f"),
    }
    lines = [
        "Broadcast minus precise, RMS in metres",
        " " * 16 + "".join(title.rjust(width) for title, width, _ in columns.values()),
    ]
    for key, figures in summary.items():
        cells = (
            ("-" if figures[name] is None else format(figures[name], layout)).rjust(width)
            for name, (_, width, layout) in columns.items()
        )
        lines.append(f"{GROUP_NAMES[key]:16}" + "".join(cells))
    return "\n".join(lines) + (
        "\n\nsight: the orbit's error along the line of sight"
        "\nrange: orbit and clock together, less what the receiver's clock absorbs"
        f"\nDGPS:  what is left of it with a base {baseline_km:g} km away"
    )


def _groups(found: Differences, systems: str) -> dict[str, Bools]:
    """The columns of each system, and of BeiDou's two kinds of orbit."""
    compared = known(found.ecef_m[..., 0]).any(axis=0)
    geostationary = is_beidou_geostationary(found.satellites)
    groups = {}
    for letter in systems:
        groups[letter] = compared & (
            found.satellites // SATELLITES_PER_SYSTEM == SYSTEMS.index(letter)
        )
        if letter == "C":
            groups["C_geo"] = groups["C"] & geostationary
            groups["C_igso_meo"] = groups["C"] & ~geostationary
    return {key: columns for key, columns in groups.items() if columns.any()}


def _clocks_m(found: Differences) -> tuple[Floats, Floats]:
    """The clocks' errors where they can be told, and the range error that a system shares."""
    clock_m, common_m = found.clock_m.copy(), np.zeros_like(found.clock_m)
    system = found.satellites // SATELLITES_PER_SYSTEM
    for columns in np.unique(system)[:, None] == system:
        few = known(clock_m[:, columns]).sum(axis=1) < LEAST_CLOCKS
        clock_m[np.ix_(few, columns)] = np.nan
        shared_m = median(found.orbit_m[:, columns, 0] - clock_m[:, columns])
        common_m[:, columns] = zeroed(shared_m)[:, None]
    return clock_m, common_m


def _sight(found: Differences, clock_m: Floats, sites_m: Floats, mask_deg: float) -> Sight:
    parts = []
    for site_m in sites_m:
        toward = unit(found.position_m - site_m)
        orbit_m = np.vecdot(toward, found.ecef_m)
        seen = (toward @ enu_axes(site_m)[2] >= np.sin(np.radians(mask_deg))) & known(orbit_m)
        at_m = np.tile(site_m, (seen.sum(), 1))
        parts.append((*np.nonzero(seen), orbit_m[seen], (orbit_m - clock_m)[seen], at_m))
    return Sight(*map(np.concatenate, zip(*parts, strict=True)))


def _world_m() -> Floats:
    """Sites of equal area, on a Fibonacci spiral."""
    site = np.arange(WORLD_SITES)
    lat_rad = np.arcsin((2 * site + 1) / WORLD_SITES - 1)
    return geodetic_to_ecef_m(lat_rad, site * np.pi * (3 - 5**0.5), 0.0)


def _nothing_in_common(
    broadcast: BroadcastOrbits, precise: PreciseOrbits, systems: str
) -> DgpsError:
    toes_ns = [ephemeris.toe_ns for ephemeris in broadcast.ephemerides]
    held = f"covers {describe(min(toes_ns))} to {describe(max(toes_ns))}" if toes_ns else "has none"
    first, last = map(describe, precise.span_ns)
    return DgpsError(
        f"no satellite of {systems} has both orbits at one time: --nav {held}, and --sp3 covers "
        f"{first} to {last}; use files of the same day and systems"
    )
