"""Broadcast minus precise orbits and clocks, and what a fix can borrow from the broadcast."""

from collections import defaultdict
from dataclasses import dataclass, fields, replace

import numpy as np

from dgps.arrays import Floats, Ints, known, median, zeroed
from dgps.bands import MAIN_SIGNAL
from dgps.geodesy import EARTH_ROTATION_RAD_PER_S
from dgps.gpstime import SECOND_NS
from dgps.orbits.antenna import unit
from dgps.orbits.broadcast import BroadcastOrbits
from dgps.orbits.precise import PreciseOrbits
from dgps.orbits.states import SatelliteStates
from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    frequency_hz,
)

_CURRENT_S = {  # from toe
    GPS: (-7200, 7200),
    GLONASS: (-900, 900),
    GALILEO: (0, 3600),
    BEIDOU: (-3600, 3600),
    QZSS: (-3600, 3600),
}


@dataclass(frozen=True, slots=True, eq=False)
class Differences:
    """Broadcast minus precise. NaN where either is missing."""

    time_ns: Ints  # (epochs,)
    satellites: Ints  # (satellites,)
    position_m: Floats  # (epochs, satellites, 3) the precise one
    ecef_m: Floats  # (epochs, satellites, 3)
    orbit_m: Floats  # (epochs, satellites, 3): radial, along track, across track
    clock_m: Floats  # (epochs, satellites) less the system's median: the time scales differ


def differences(broadcast: BroadcastOrbits, precise: PreciseOrbits, time_ns: Ints) -> Differences:
    satellites, shape = precise.satellites, (len(time_ns), len(precise.satellites))
    satellite, at_ns = np.tile(satellites, len(time_ns)), np.repeat(time_ns, len(satellites))
    told, true = _current_states(broadcast, satellite, at_ns), precise.states(satellite, at_ns)

    radial = unit(true.position_m)
    spin = np.cross([0, 0, EARTH_ROTATION_RAD_PER_S], true.position_m)
    across = unit(np.cross(radial, true.velocity_m_per_s + spin))  # of the inertial orbit
    ecef_m = told.position_m - true.position_m
    axes = np.stack([radial, np.cross(across, radial), across], axis=1)

    clock_s = told.clock_s - _products_delay_s(satellite, told) - true.clock_s
    clock_m = SPEED_OF_LIGHT_M_PER_S * clock_s.reshape(shape)
    system = satellites // SATELLITES_PER_SYSTEM
    for columns in np.unique(system)[:, None] == system:
        part_m = clock_m[:, columns]
        clock_m[:, columns] -= (median(part_m) - median(-part_m))[:, None] / 2
    return Differences(
        time_ns=time_ns,
        satellites=satellites,
        position_m=true.position_m.reshape(*shape, 3),
        ecef_m=ecef_m.reshape(*shape, 3),
        orbit_m=np.vecdot(axes, ecef_m[:, None]).reshape(*shape, 3),
        clock_m=clock_m,
    )


def _current_states(broadcast: BroadcastOrbits, satellite: Ints, time_ns: Ints) -> SatelliteStates:
    """Only where the issue that was on the air is at hand, whenever it was first heard.

    A station's file lacks the issues sent while a satellite was below its horizon. The stale ones
    that would stand in say nothing of what users receive.
    """
    hindsight, toes_ns = BroadcastOrbits(), defaultdict(list)
    for ephemeris in broadcast.ephemerides:
        hindsight.add(replace(ephemeris, transmit_ns=None))
        toes_ns[ephemeris.satellite].append(ephemeris.toe_ns)
    current = np.zeros(len(satellite), bool)
    for each, toe_ns in toes_ns.items():
        earliest_s, latest_s = _CURRENT_S[each // SATELLITES_PER_SYSTEM]
        rows = np.flatnonzero(satellite == each)
        after = np.searchsorted(np.sort(toe_ns), time_ns[rows] - latest_s * SECOND_NS)
        until = np.searchsorted(np.sort(toe_ns), time_ns[rows] - earliest_s * SECOND_NS, "right")
        current[rows] = until > after
    return hindsight.states(satellite[current], time_ns[current]).spread(current)


def estimate_antennas(broadcast: BroadcastOrbits, precise: PreciseOrbits) -> None:
    """Give each satellite that lacks one the antenna offset that the broadcast implies.

    A precise clock goes with an antenna up to 3 m below the centre of mass, and a broadcast orbit
    and clock together are right on average. So the offset is their mean difference in range.
    """
    found = differences(broadcast, precise, precise.time_ns)
    down_m = found.clock_m - found.orbit_m[..., 0]
    count = known(down_m).sum(axis=0)
    new = (count > 0) & ~known(precise.antenna_m[found.satellites, 2])
    mean_m = zeroed(down_m).sum(axis=0)[new] / count[new]
    precise.antenna_m[found.satellites[new]] = mean_m[:, None] * (0, 0, 1)


def precise_states(
    orbits: PreciseOrbits, satellite: Ints, time_ns: Ints, broadcast: SatelliteStates
) -> SatelliteStates:
    """Precise states with what only the broadcast tells: group delays and GLONASS channels.

    A system that the products lack stays broadcast, since it has its own clock in a fix. A lone
    satellite cannot: the two kinds of clock keep different times.
    """
    heard = known(broadcast.clock_s)
    delay_s = broadcast.group_delay_s - _products_delay_s(satellite, broadcast)[:, None]
    unheard_s = np.where(np.arange(delay_s.shape[1]) < 2, 0, np.nan)
    states = replace(
        orbits.states(satellite, time_ns),
        group_delay_s=np.where(heard[:, None], delay_s, unheard_s),
        glonass_channel=broadcast.glonass_channel,
    )
    lacking = ~orbits.holds_system_of(satellite)
    for field in fields(states):
        getattr(states, field.name)[lacking] = getattr(broadcast, field.name)[lacking]
    return states


def _products_delay_s(satellite: Ints, broadcast: SatelliteStates) -> Floats:
    """The broadcast group delay of the signal to which IGS clocks refer.

    That is the ionosphere-free combination of the first two bands. The broadcast clock refers to
    the same for GPS, but to B3I for BeiDou and to E1 with E5b for Galileo's I/NAV.
    """
    signals = MAIN_SIGNAL[satellite // SATELLITES_PER_SYSTEM, :2]
    first_hz2, second_hz2 = frequency_hz(satellite[:, None], signals, 0).T ** 2
    first_s, second_s = broadcast.group_delay_s[:, :2].T
    return zeroed((first_hz2 * first_s - second_hz2 * second_s) / (first_hz2 - second_hz2))
