"""One epoch of the network, as a row for each satellite that a station hears on two bands."""

from dataclasses import dataclass

import numpy as np

from base_station.network.block import Block
from dgps.arrays import Floats, Ints, known, zeroed
from dgps.estimation.noise import NOISE
from dgps.estimation.site import wind_up_cycles
from dgps.geodesy import enu_axes
from dgps.orbits.antenna import toward_sun
from dgps.signals import (
    GLONASS,
    L1_HZ,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
)
from dgps.tides import tide_enu_m


class WindUp:
    """Users of the stream model their own, so the stations' must not go into its clocks."""

    def __init__(self) -> None:
        self._cycles: Floats | None = None  # (stations, SATELLITE_COUNT), without whole jumps

    def phase_m(self, block: Block, epoch: int) -> Floats:
        """(stations, satellites, bands)"""
        if self._cycles is None:
            self._cycles = np.zeros((len(block.ecef_m), SATELLITE_COUNT))
        sun, position_m = toward_sun(block.time_ns[epoch, None]), block.states.position_m[epoch]
        now = wind_up_cycles(
            position_m[None], sun, enu_axes(block.ecef_m), block.toward_enu[:, epoch]
        )
        step = zeroed(now - self._cycles[:, block.satellites])
        self._cycles[:, block.satellites] += step - np.rint(step)
        wavelength_m = SPEED_OF_LIGHT_M_PER_S / L1_HZ * np.sqrt(block.dispersion)
        phase_m: Floats = self._cycles[:, block.satellites, None] * wavelength_m
        return phase_m


@dataclass(frozen=True, slots=True, eq=False)
class Sightings:
    """Predicted minus observed, less troposphere, tide and wind-up as modelled; in `pair` order."""

    station: Ints
    satellite: Ints
    ecef_m: Floats  # (rows, 3) the station
    toward_enu: Floats
    mapping: Floats
    # (rows, bands)
    dispersion: Floats
    signal: Ints
    code_m: Floats  # smoothed
    variance_m2: Floats
    raw_code_m: Floats
    phase_m: Floats
    arc: Ints

    @staticmethod
    def at(block: Block, epoch: int, wind_up: WindUp) -> "Sightings":
        heard = known(block.code_m[:, epoch, :, :2]).sum(axis=-1) == 2
        station, column = np.nonzero(heard & block.in_use[:, epoch, None])
        cells = station, epoch, column
        ecef_m, toward_enu = block.ecef_m[station], block.toward_enu[cells]
        modelled_m = block.troposphere_m[cells][:, None]
        if len(station):
            tide_m = tide_enu_m(ecef_m, np.full(len(station), block.time_ns[epoch]))
            modelled_m -= np.sum(toward_enu * tide_m, axis=1, keepdims=True)
        return Sightings(
            station=station,
            satellite=block.satellites[column],
            ecef_m=ecef_m,
            toward_enu=toward_enu,
            mapping=block.mapping[cells],
            dispersion=block.dispersion[column],
            signal=block.signal[cells],
            code_m=block.code_m[cells] + modelled_m,
            variance_m2=block.variance_m2[cells],
            raw_code_m=block.raw_code_m[cells] + modelled_m,
            phase_m=block.phase_m[cells]
            + modelled_m
            + wind_up.phase_m(block, epoch)[station, column],
            arc=block.arc[cells],
        )

    @property
    def pair(self) -> Ints:
        return self.station * SATELLITE_COUNT + self.satellite

    @property
    def receiver(self) -> Ints:
        """A station's part that hears one system, and so has one delay on each band."""
        return self.station * len(SYSTEMS) + self.satellite // SATELLITES_PER_SYSTEM

    @property
    def shape(self) -> Floats:
        """The factor on a variance for a low satellite."""
        return 1 + self.mapping**2

    @property
    def bias_m2(self) -> Floats:
        """What differs from receiver to receiver in one code, and lasts."""
        is_glonass = self.satellite // SATELLITES_PER_SYSTEM == GLONASS
        return np.where(is_glonass, NOISE.glonass_bias_m, NOISE.code_bias_m) ** 2

    def ionosphere_m(self, code_m: Floats) -> Floats:
        """On L1, with the delays of satellite and receiver between the first two bands in it."""
        return (code_m[:, 0] - code_m[:, 1]) / (self.dispersion[:, 1] - self.dispersion[:, 0])

    def ionosphere_free_m(self, values_m: Floats) -> Floats:
        return values_m[:, 0] + self.dispersion[:, 0] * self.ionosphere_m(values_m)
