"""Broadcast orbits and clocks with their state-space corrections (IGS SSR 1.00)."""

from dataclasses import replace

import numpy as np

from dgps.arrays import Floats
from dgps.orbits.antenna import unit
from dgps.orbits.states import SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S


def orbit_axes(states: SatelliteStates) -> Floats:
    """(..., 3, 3) whose rows are radial, along track and across track, by Earth-fixed velocity."""
    along = unit(states.velocity_m_per_s)
    across = unit(np.cross(states.position_m, states.velocity_m_per_s))
    return np.stack([np.cross(along, across), along, across], axis=-2)


def corrected(states: SatelliteStates, offset_m: Floats, clock_m: Floats) -> SatelliteStates:
    """The orbit's offset (..., 3) is subtracted, and the clock's is added."""
    return replace(
        states,
        position_m=states.position_m - np.einsum("...i,...ij->...j", offset_m, orbit_axes(states)),
        clock_s=states.clock_s + clock_m / SPEED_OF_LIGHT_M_PER_S,
    )


def offsets_m(states: SatelliteStates, wanted: SatelliteStates) -> Floats:
    """(..., 4): the orbit's and the clock's corrections that would turn `states` into `wanted`."""
    apart_m = states.position_m - wanted.position_m
    clock_m = SPEED_OF_LIGHT_M_PER_S * (wanted.clock_s - states.clock_s)
    orbit_m = np.einsum("...ij,...j->...i", orbit_axes(states), apart_m)
    return np.concatenate([orbit_m, clock_m[..., None]], axis=-1)
