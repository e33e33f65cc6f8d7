"""What all simulated receivers share: the satellites and the atmosphere, with their errors."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from dgps import atmosphere
from dgps.arrays import Floats, Ints
from dgps.ephemeris import Ephemeris, Klobuchar
from dgps.errors import ConfigError
from dgps.geodesy import SEMI_MAJOR_AXIS_M, ecef_to_geodetic
from dgps.gpstime import DAY_NS, HOUR_NS, SECOND_NS, calendar_ns
from dgps.signals import GLONASS, GPS, SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_PER_S, SYSTEMS
from dgps.simulation.constellations import GlonassConstellation, KeplerConstellation, States
from dgps.simulation.randomness import Field, Wander

START_NS = calendar_ns(2024, 5, 15, 12, 10)
RENEWAL_NS = HOUR_NS // 2  # ephemerides change only at multiples of this
KLOBUCHAR = Klobuchar(
    (16 * 2**-30, 2 * 2**-27, -2 * 2**-24, -(2**-24)), (54 * 2**11, 4 * 2**14, -(2**17), -(2**17))
)

# One sigma.
ORBIT_M = 0.6  # on each axis
SATELLITE_CLOCK_M = 0.5
ISSUE_CLOCK_M = 0.3  # what changes from one ephemeris to the next
SELECTIVE_AVAILABILITY_M = 24.0
SELECTIVE_URA_M = 32.0  # what the satellites then owned up to

_SHELL_RADIUS_M = SEMI_MAJOR_AXIS_M + 400e3


@dataclass(frozen=True, kw_only=True)
class Errors:
    """With the ionosphere or troposphere off, that delay is exactly the standard model's."""

    orbit: bool = True
    satellite_clock: bool = True
    ionosphere: bool = True
    troposphere: bool = True
    multipath: bool = True
    noise: bool = True
    selective_availability: bool = False

    @staticmethod
    def only(*names: str) -> "Errors":
        """`Errors.only()` is a perfect world."""
        return Errors(
            **{field.name: False for field in fields(Errors)} | dict.fromkeys(names, True)
        )


@dataclass(frozen=True, slots=True, eq=False)
class Rays:
    """Lines of sight; every array is (rays,) or (rays, 3)."""

    time_ns: Ints
    origin_ecef_m: Floats
    direction: Floats
    azimuth_rad: Floats
    elevation_rad: Floats


class Sky:
    """Satellites are named by their index into `satellites`; `time_s` counts from `start_ns`."""

    def __init__(
        self,
        systems: str = "G",
        *,
        seed: int = 0,
        errors: Errors | None = None,
        start_ns: int = START_NS,
    ) -> None:
        if not systems or set(systems) - set("GREC"):
            raise ConfigError(f"the simulator has the systems G, R, E and C, not {systems!r}")
        self.seed, self.errors, self.start_ns = seed, errors or Errors(), start_ns
        self._constellations = {
            system: GlonassConstellation(start_ns, self.random(system))
            if system == GLONASS
            else KeplerConstellation(system, start_ns, self.random(system))
            for system in sorted(set(map(SYSTEMS.index, systems)))
        }
        self.fleet: list[Ephemeris] = [e for c in self._constellations.values() for e in c.first]
        self.satellites = np.array([e.satellite for e in self.fleet])
        self._system = self.satellites // SATELLITES_PER_SYSTEM
        random, count = self.random(10), 4 * SATELLITES_PER_SYSTEM
        self._orbit = [Wander(random, count, 20_000, 90_000) for _ in range(3)]
        self._clock = Wander(random, count, 3000, 90_000)
        self._dither = Wander(random, count, 250, 1500)
        self._electrons = Field(random, 400e3, 6000e3, 100)
        self._vapour = Field(random, 40e3, 1500e3, 8)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])

    def ephemerides(self, time_ns: int, since_ns: int | None = None) -> list[Ephemeris]:
        """Those on the air at this time, less any that were on the air at `since_ns`."""
        found: list[Ephemeris] = []
        for system, constellation in self._constellations.items():
            period_ns = constellation.renewal_ns
            begun_ns = time_ns - time_ns % period_ns
            if since_ns is not None and since_ns >= begun_ns:
                continue
            number = time_ns // period_ns - self.start_ns // period_ns
            sigma_s = self.errors.satellite_clock * ISSUE_CLOCK_M / SPEED_OF_LIGHT_M_PER_S
            errors_s = self.random(11, system, number).normal(0, sigma_s, len(constellation.first))
            issue = constellation.issue(number, errors_s)
            dithered = self.errors.selective_availability and system == GPS
            stated: dict[str, Any] = {"accuracy_m": SELECTIVE_URA_M} if dithered else {}
            found += [replace(e, transmit_ns=begun_ns, **stated) for e in issue]
        return found

    def states(self, index: Ints, time_s: Floats) -> States:
        """The true position, velocity, clock and drift."""
        count = len(index)
        position_m, velocity = np.empty((count, 3)), np.empty((count, 3))
        clock_s, drift = np.empty(count), np.empty(count)
        for system, constellation in self._constellations.items():
            at = self._system[index] == system
            slot = index[at] - np.searchsorted(self._system, system)
            states = constellation.states(slot, time_s[at])
            position_m[at], velocity[at], clock_s[at], drift[at] = states
        satellite = self.satellites[index]
        if self.errors.orbit:
            position_m += ORBIT_M * np.stack([axis(satellite, time_s) for axis in self._orbit], -1)
        if self.errors.satellite_clock:
            clock_s += SATELLITE_CLOCK_M / SPEED_OF_LIGHT_M_PER_S * self._clock(satellite, time_s)
        if self.errors.selective_availability:
            sigma_s = (
                (self._system[index] == GPS) * SELECTIVE_AVAILABILITY_M / SPEED_OF_LIGHT_M_PER_S
            )
            clock_s += sigma_s * self._dither(satellite, time_s)
            drift += sigma_s * self._dither.rate_per_s(satellite, time_s)
        return position_m, velocity, clock_s, drift

    def ionosphere_m(self, rays: Rays) -> Floats:
        """The delay on L1: a thin shell, thickest under the afternoon sun, crossed by waves."""
        if not self.errors.ionosphere:
            lat_rad, lon_rad, _ = ecef_to_geodetic(rays.origin_ecef_m)
            return atmosphere.klobuchar_m(
                KLOBUCHAR, rays.time_ns, lat_rad, lon_rad, rays.azimuth_rad, rays.elevation_rad
            )
        along_m = np.einsum("nc,nc->n", rays.origin_ecef_m, rays.direction)
        radius_m2 = np.einsum("nc,nc->n", rays.origin_ecef_m, rays.origin_ecef_m)
        rise_m = np.sqrt(along_m**2 + _SHELL_RADIUS_M**2 - radius_m2)
        pierce_m = rays.origin_ecef_m + (rise_m - along_m)[:, None] * rays.direction
        peak_rad = 2 * np.pi * (14 / 24 - rays.time_ns % DAY_NS / DAY_NS)
        sunward_m = pierce_m[:, 0] * np.cos(peak_rad) + pierce_m[:, 1] * np.sin(peak_rad)
        vertical_m = 1.0 + 6.0 * ((1 + sunward_m / _SHELL_RADIUS_M) / 2) ** 3
        waves = 1 + 0.12 * self._electrons(pierce_m, self._seconds(rays))
        delay_m: Floats = vertical_m * waves * _SHELL_RADIUS_M / rise_m
        return delay_m

    def troposphere_m(self, rays: Rays) -> Floats:
        """An exponential atmosphere with drifting water vapour, mapped after Chao (1972)."""
        lat_rad, _, height_m = ecef_to_geodetic(rays.origin_ecef_m)
        if not self.errors.troposphere:
            return atmosphere.troposphere_m(rays.time_ns, lat_rad, height_m, rays.elevation_rad)
        sin, tan = np.sin(rays.elevation_rad), np.tan(rays.elevation_rad)
        vapour = 1 + 0.25 * self._vapour(rays.origin_ecef_m, self._seconds(rays))
        dry_m = 2.31 * np.exp(-height_m / 8200) / (sin + 0.00143 / (tan + 0.0445))
        wet_m = 0.16 * vapour * np.exp(-height_m / 2200) / (sin + 0.00035 / (tan + 0.017))
        delay_m: Floats = dry_m + wet_m
        return delay_m

    def _seconds(self, rays: Rays) -> Floats:
        return (rays.time_ns - self.start_ns) / SECOND_NS
