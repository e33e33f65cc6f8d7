"""What one simulated receiver measures:  P = ρ + c·dt_i − c·dt^k + I + T + multipath + noise."""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.bands import MAIN_SIGNAL
from dgps.ephemeris import Ephemeris, GlonassEphemeris, Vector
from dgps.events import Event
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S, enu_axes, enu_to_ecef_m
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations, Station
from dgps.signals import (
    L1_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    frequency_hz,
)
from dgps.simulation.randomness import Wander, white
from dgps.simulation.sky import KLOBUCHAR, RENEWAL_NS, Rays, Sky

Motion = Callable[[Floats], Floats]  # seconds from the start (n,) -> east, north, up (n, 3)

HORIZON_DEG = 5.0
# One sigma at the zenith; at 10° they are three times as large.
CODE_NOISE_M, CODE_MULTIPATH_M = 0.12, 0.15
PHASE_NOISE_M, PHASE_MULTIPATH_M = 0.001, 0.002
DOPPLER_NOISE_M_PER_S = 0.01

_USUAL_FLIGHT_S = 0.08
_LOOKOUT_S = 120  # how often to see which satellites are near the horizon or above it


@dataclass(frozen=True)
class Receiver:
    """Its name seeds its multipath and noise. The default place is near Delft."""

    name: str
    ecef_m: Vector = (3_924_000.0, 301_000.0, 5_002_400.0)
    clock_m: float = 0.0  # ahead of GPS time, at the start
    drift_m_per_s: float = 0.0
    bands: int = 2  # 1 or 2
    motion: Motion | None = None
    station_id: int = 0

    @property
    def station(self) -> Station:
        return Station(
            station_id=self.station_id,
            name=self.name,
            antenna_ecef_m=self.ecef_m,
            receiver_type="SIMULATED",
        )

    def neighbour(
        self, name: str, east_m: float = 0, north_m: float = 0, up_m: float = 0, **changes: Any
    ) -> "Receiver":
        """Another receiver this far off, along the Earth's curve."""
        drop_m = (east_m**2 + north_m**2) / (2 * math.hypot(*self.ecef_m))
        x_m, y_m, z_m = (
            enu_to_ecef_m((east_m, north_m, up_m - drop_m), self.ecef_m).round(4).tolist()
        )
        return replace(self, name=name, ecef_m=(x_m, y_m, z_m), **changes)

    def position_at(self, time_s: Floats) -> Floats:
        """The truth, (n, 3), at seconds from the sky's start."""
        if self.motion is None:
            return np.tile(self.ecef_m, (len(time_s), 1))
        return enu_to_ecef_m(self.motion(time_s), self.ecef_m)

    def clock_at(self, time_s: Floats) -> Floats:
        """The truth, in metres, when the receiver's own clock reads these seconds."""
        return self.clock_m + self.drift_m_per_s * time_s


def circle(radius_m: float, speed_m_per_s: float) -> Motion:
    def motion(time_s: Floats) -> Floats:
        angle_rad = time_s * speed_m_per_s / radius_m
        east_m, north_m = radius_m * np.sin(angle_rad), radius_m * (np.cos(angle_rad) - 1)
        return np.stack([east_m, north_m, np.zeros_like(time_s)], axis=-1)

    return motion


def simulate(
    sky: Sky, receiver: Receiver, duration_s: float, interval_s: float = 1.0, block: int = 1000
) -> Iterator[Event]:
    """The station, the ionosphere terms, then blocks of epochs with each ephemeris when it is due.

    `duration_s` may be `math.inf`.
    """
    yield from (receiver.station, KLOBUCHAR)
    instrument, step_ns = _Instrument(sky, receiver), round(interval_s * SECOND_NS)
    end_ns = sky.start_ns + round(min(duration_s, 1e9) * SECOND_NS)
    time_ns, before_ns = sky.start_ns, None
    while time_ns < end_ns:
        yield from sky.ephemerides(time_ns, before_ns)
        renewal_ns = time_ns - time_ns % RENEWAL_NS + RENEWAL_NS
        count = len(range(time_ns, min(end_ns, renewal_ns), step_ns)[:block])
        yield instrument.observe(time_ns + step_ns * np.arange(count))
        time_ns, before_ns = time_ns + count * step_ns, time_ns


class _Instrument:
    def __init__(self, sky: Sky, receiver: Receiver) -> None:
        self._sky, self._receiver = sky, receiver
        random = sky.random(12, zlib.crc32(receiver.name.encode()))
        self._noise_key = int(random.integers(2**62))
        self._code_multipath = Wander(random, 2 * SATELLITE_COUNT, 30, 900)
        self._phase_multipath = Wander(random, 2 * SATELLITE_COUNT, 30, 900)
        self._ambiguity_cycles = random.integers(-50, 50, 2 * SATELLITE_COUNT)
        # By satellite, and by band where that matters.
        self._signal = MAIN_SIGNAL[sky.satellites // SATELLITES_PER_SYSTEM, :2]
        self._channel = np.array([getattr(e, "channel", UNKNOWN_CHANNEL) for e in sky.fleet])
        self._hz = frequency_hz(sky.satellites[:, None], self._signal, self._channel[:, None])
        self._group_delay_s = np.array(list(map(_group_delays_s, sky.fleet, self._hz)))

    def observe(self, time_ns: Ints) -> Observations:
        sky, receiver = self._sky, self._receiver
        tag_s = (time_ns - sky.start_ns) / SECOND_NS
        epoch, index = self._candidates(tag_s)
        rays, range_m, rate_m_per_s = self._ranges(time_ns, tag_s, epoch, index)
        ionosphere_m, range_m = sky.ionosphere_m(rays), range_m + sky.troposphere_m(rays)

        seen = np.flatnonzero(rays.elevation_rad >= np.radians(HORIZON_DEG))
        ray, band = np.repeat(seen, receiver.bands), np.tile(np.arange(receiver.bands), len(seen))
        epoch, index, sin_elevation = epoch[ray], index[ray], np.sin(rays.elevation_rad)[ray]
        hz, track = self._hz[index, band], 2 * sky.satellites[index] + band
        ionosphere_m = ionosphere_m[ray] * (L1_HZ / hz) ** 2
        local_m = (
            self._local_errors(track, time_ns[epoch], tag_s[epoch]) * 1.3 / (sin_elevation + 0.3)
        )
        delay_m = SPEED_OF_LIGHT_M_PER_S * self._group_delay_s[index, band]
        cycles_per_m = hz / SPEED_OF_LIGHT_M_PER_S
        phase_m = range_m[ray] - ionosphere_m + local_m[1]
        return Observations(
            time_ns=time_ns,
            epoch=epoch,
            satellite=sky.satellites[index],
            signal=self._signal[index, band],
            code_m=range_m[ray] + ionosphere_m + delay_m + local_m[0],
            phase_cycles=phase_m * cycles_per_m + self._ambiguity_cycles[track],
            doppler_hz=-(rate_m_per_s[ray] + local_m[2]) * cycles_per_m,
            cn0_dbhz=np.round(4 * (37 + 14 * sin_elevation - 3 * band + 2 * local_m[0])) / 4,
            flags=np.zeros_like(index),
            glonass_channel=self._channel[index],
        )

    def _candidates(self, tag_s: Floats) -> tuple[Ints, Ints]:
        """Epoch and satellite of all that may be in view: the rest are not worth computing."""
        looks, look_of = np.unique(tag_s // _LOOKOUT_S, return_inverse=True)
        look_s, count = (looks + 0.5) * _LOOKOUT_S, len(self._sky.satellites)
        index = np.tile(np.arange(count), len(looks))
        satellite_m = self._sky.states(index, np.repeat(look_s, count))[0].reshape(-1, count, 3)
        here_m = self._receiver.position_at(look_s)
        toward_m = satellite_m - here_m[:, None]
        up_m = np.einsum("lsc,lc->ls", toward_m, enu_axes(here_m)[:, 2])
        near = up_m > np.sin(np.radians(HORIZON_DEG - 2)) * np.linalg.norm(toward_m, axis=-1)
        epoch, index = np.nonzero(near[look_of])
        return epoch, index

    def _ranges(
        self, time_ns: Ints, tag_s: Floats, epoch: Ints, index: Ints
    ) -> tuple[Rays, Floats, Floats]:
        """Each ray, its length with both clocks, and the rate of that."""
        receiver = self._receiver
        clock_m = receiver.clock_at(tag_s)
        arrival_s = tag_s - clock_m / SPEED_OF_LIGHT_M_PER_S
        here_m = receiver.position_at(arrival_s)
        own_velocity = (
            receiver.position_at(arrival_s + 0.01) - receiver.position_at(arrival_s - 0.01)
        ) / 0.02
        axes, here_m = enu_axes(here_m)[epoch], here_m[epoch]
        usual_m, velocity, clock_s, drift = self._sky.states(
            index, arrival_s[epoch] - _USUAL_FLIGHT_S
        )

        # The light time. It is within 20 ms of the usual, and over that an orbit is straight.
        flight_s = np.full(len(index), _USUAL_FLIGHT_S)
        for _ in range(3):
            x_m, y_m, z_m = (usual_m + velocity * (_USUAL_FLIGHT_S - flight_s)[:, None]).T
            xy_m = (x_m + 1j * y_m) * np.exp(-1j * EARTH_ROTATION_RAD_PER_S * flight_s)
            toward_m = np.stack([xy_m.real, xy_m.imag, z_m], axis=-1) - here_m
            distance_m = np.linalg.norm(toward_m, axis=-1)
            flight_s = distance_m / SPEED_OF_LIGHT_M_PER_S

        direction = toward_m / distance_m[:, None]
        east, north, up = np.einsum("nij,nj->in", axes, direction)
        rays = Rays(time_ns[epoch], here_m, direction, np.arctan2(east, north), np.arcsin(up))
        clock_s += drift * (_USUAL_FLIGHT_S - flight_s)
        rate_m_per_s = np.einsum("nc,nc->n", direction, velocity - own_velocity[epoch])
        return (
            rays,
            distance_m + clock_m[epoch] - SPEED_OF_LIGHT_M_PER_S * clock_s,
            rate_m_per_s + receiver.drift_m_per_s - SPEED_OF_LIGHT_M_PER_S * drift,
        )

    def _local_errors(self, track: Ints, time_ns: Ints, time_s: Floats) -> Floats:
        """(3, rows) at the zenith: of code (m), phase (m) and range rate (m/s)."""
        errors = np.zeros((3, len(track)))
        if self._sky.errors.multipath:
            errors[0] += CODE_MULTIPATH_M * self._code_multipath(track, time_s)
            errors[1] += PHASE_MULTIPATH_M * self._phase_multipath(track, time_s)
        if self._sky.errors.noise:
            for kind, sigma in enumerate((CODE_NOISE_M, PHASE_NOISE_M, DOPPLER_NOISE_M_PER_S)):
                errors[kind] += sigma * white(self._noise_key + 3 * track + kind, time_ns)
        return errors


def _group_delays_s(e: Ephemeris, hz: Floats) -> tuple[float, float]:
    if isinstance(e, GlonassEphemeris):
        return 0.0, 0.0
    return e.tgd_s, 0.0 if e.message == "D1" else e.tgd_s * (hz[0] / hz[1]) ** 2
