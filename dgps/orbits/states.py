"""The answer that every source of orbits gives."""

from dataclasses import dataclass, fields
from operator import attrgetter

import numpy as np

from dgps.arrays import Bools, Floats, Ints, filled
from dgps.bands import BAND_COUNT
from dgps.signals import UNKNOWN_CHANNEL

ANY_IOD = -1


@dataclass(slots=True, eq=False)
class SatelliteStates:
    """Satellites at instants, in an array of any shape. NaN where there is no usable orbit."""

    position_m: Floats  # (..., 3) in the Earth-fixed frame of that same instant
    velocity_m_per_s: Floats
    clock_s: Floats  # with relativity, without group delay
    drift_s_per_s: Floats
    group_delay_s: Floats  # (..., bands) what each band's code lags that clock; NaN if unknown
    sigma_m: Floats  # of a range, from orbit and clock
    iod: Ints
    glonass_channel: Ints

    @staticmethod
    def unknown(*shape: int) -> "SatelliteStates":
        return SatelliteStates(
            position_m=filled((*shape, 3), np.nan),
            velocity_m_per_s=filled((*shape, 3), np.nan),
            clock_s=filled(shape, np.nan),
            drift_s_per_s=filled(shape, np.nan),
            group_delay_s=filled((*shape, BAND_COUNT), np.nan),
            sigma_m=filled(shape, np.nan),
            iod=filled(shape, ANY_IOD),
            glonass_channel=filled(shape, UNKNOWN_CHANNEL),
        )

    def reshape(self, *shape: int) -> "SatelliteStates":
        axes = self.iod.ndim
        return SatelliteStates(*[each.reshape(shape + each.shape[axes:]) for each in _arrays(self)])

    def spread(self, cells: Bools) -> "SatelliteStates":
        """These states, in order, at the true cells of a larger array."""
        grid = SatelliteStates.unknown(*cells.shape)
        for name in _NAMES:
            getattr(grid, name)[cells] = getattr(self, name)
        return grid


_NAMES = [field.name for field in fields(SatelliteStates)]
_arrays = attrgetter(*_NAMES)
