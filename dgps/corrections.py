"""Corrections as they travel: per range (RTCM 2.3) or per source of error (state space)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.tables import satellite_table

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RangeCorrections:
    """First-band corrections of one system at one instant: P + prc + rrc·(t − time).

    All arrays are (satellites,). A NaN in `prc_m` means "do not use this satellite".
    """

    time_ns: int
    station_id: int
    satellite: Ints
    prc_m: Floats
    rrc_m_per_s: Floats
    iod: Ints  # GPS IODE, or GLONASS tb
    udre_m: Floats  # one sigma; from a stream, the upper end of the class that was sent
    healthy: bool = True  # False: the station says that it is not working
    partial: bool = False  # types 9 and 34: earlier satellites stay valid

    def to_dataframe(self) -> "DataFrame":
        """A row for each satellite. It needs pandas."""
        return satellite_table(
            np.full(len(self.satellite), self.time_ns),
            self.satellite,
            **{name: getattr(self, name) for name in ("prc_m", "rrc_m_per_s", "udre_m", "iod")},
            usable=self.healthy & np.isfinite(self.prc_m),
            station_id=self.station_id,
        )


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class StateSpace:
    """The header that all state-space corrections share."""

    time_ns: int  # as sent; rates count from here plus half of an interval longer than 1 s
    interval_s: int
    iod_ssr: int = 0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class OrbitCorrections(StateSpace):
    """Subtracted from the broadcast position of the ephemeris that `iod` names."""

    satellite: Ints
    iod: Ints
    offset_m: Floats  # (satellites, 3): radial, along track, across track
    rate_m_per_s: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ClockCorrections(StateSpace):
    """Added to the broadcast clock."""

    satellite: Ints
    polynomial_m: Floats  # (satellites, 3): m, m/s, m/s²


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CodeBiases(StateSpace):
    """Added to the measured pseudorange; one row for each satellite and signal."""

    satellite: Ints
    signal: Ints
    bias_m: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class RangeAccuracies(StateSpace):
    """One sigma of a range after the corrections (URA); NaN when unknown."""

    satellite: Ints
    sigma_m: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class VtecLayer:
    height_m: float
    cosine_tecu: Floats  # (degree + 1, order + 1), indexed [n, m]
    sine_tecu: Floats


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Vtec(StateSpace):
    """The ionosphere as spherical harmonics on thin shells (IGS SSR, subtype 201)."""

    quality_tecu: float
    layers: tuple[VtecLayer, ...]
