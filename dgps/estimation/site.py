"""The centimetres that the range model leaves: antennas, the tide, and the carrier's wind-up.

Each is what a measured range has beyond the range from the antenna's reference point.
"""

import logging

import numpy as np

from dgps.antennas import Antenna, Catalogue, type_name
from dgps.arrays import Floats
from dgps.errors import ConfigError
from dgps.estimation.model import View
from dgps.estimation.signal_grid import SignalGrid
from dgps.geodesy import SEMI_MAJOR_AXIS_M
from dgps.navigation import Navigation
from dgps.orbits.antenna import toward_sun, unit
from dgps.orbits.states import SatelliteStates
from dgps.signals import L1_HZ, SATELLITE_COUNT, SPEED_OF_LIGHT_M_PER_S
from dgps.tides import tide_enu_m

# A network sends the first once it has taken the antenna out; converters write the second.
NO_ANTENNA = "NULLANTENNA", "UNKNOWN"
MAX_NOTICES = 10

log = logging.getLogger(__name__)


def antenna_delay_m(antenna: Antenna, grid: SignalGrid, view: View) -> Floats:
    """(epochs, satellites, bands), for code and phase alike (ANTEX 1.4, "sign conventions")."""
    frequency = antenna.serving[grid.system, : grid.code_m.shape[-1]]
    nearer_m = np.vecdot(view.toward_enu[:, :, None], antenna.offset_m[frequency])
    azimuth_deg = np.degrees(view.azimuth_rad[..., None])
    zenith_deg = 90 - np.degrees(view.elevation_rad[..., None])
    delay_m: Floats = antenna.variation_m(frequency, azimuth_deg, zenith_deg) - nearer_m
    return np.nan_to_num(delay_m)


class Antennas:
    """Chooses the models of a rover and its base. A type given by the user overrules the data's."""

    def __init__(self, catalogue: Catalogue | None, rover_type: str = "", base_type: str = ""):
        self._catalogue = catalogue
        self._given = {"rover": rover_type, "base": base_type}
        self._models: dict[str, Antenna | None] = {"rover": None, "base": None}
        self._stated = {end: _named(name) for end, name in self._given.items()}
        self._said: set[str] = set()
        for end, antenna_type in self._given.items():
            if antenna_type and not catalogue:
                raise ConfigError(f"{_OPTIONS[end]} needs the calibrations: give --antex FILE")
            if antenna_type and (fault := self._look_up(end, antenna_type)):
                raise ConfigError(f"{_OPTIONS[end]}: {fault}")

    @property
    def rover(self) -> Antenna | None:
        return self._models["rover"]

    @property
    def base(self) -> Antenna | None:
        return self._models["base"]

    @property
    def alike(self) -> bool:
        """Both ends are of one type, whose offsets cancel with or without a model."""
        return self._stated["rover"] == self._stated["base"] != ""

    def hear(self, end: str, antenna_type: str) -> None:
        """The type that the data of the `rover` or the `base` state."""
        if self._given[end]:
            return
        self._stated[end], self._models[end] = _named(antenna_type), None
        named = self._catalogue and self._stated[end]
        if named and (fault := self._look_up(end, antenna_type)):
            self._say(f"the {end}'s antenna: {fault}; give {_OPTIONS[end]} TYPE")

    def note_use(self, *, with_base: bool) -> None:
        """Call when fixes are made, to say so if a model is missing."""
        if not self._catalogue:
            return
        if with_base and (self.rover is None) != (self.base is None):
            has, lacks = ("rover", "base") if self.rover else ("base", "rover")
            self._say(
                f"only the {has}'s antenna has a model, so heights may be off by about 0.1 m; "
                f"give {_OPTIONS[lacks]} TYPE for the {lacks}'s"
            )
        elif self.rover is None:
            self._say(
                "no receiver antenna has a model, so fixes are of the phase centre; give "
                "--antenna TYPE"
            )

    def _look_up(self, end: str, antenna_type: str) -> str:
        """What is wrong, if anything."""
        assert self._catalogue is not None
        name, source = type_name(antenna_type), self._catalogue.name
        self._models[end] = found = self._catalogue.receiver(name)
        if found is None:
            nearest = ", ".join(map(repr, self._catalogue.nearest(name))) or "none"
            return f"{source} has no type {name!r} (the nearest are {nearest})"
        if found.name != name:
            self._say(f"the {end}'s antenna: {source} has no {name!r}, so {found.name!r} serves")
        return ""

    def _say(self, text: str) -> None:
        if text not in self._said and len(self._said) < MAX_NOTICES:
            self._said.add(text)
            log.warning("%s", text)


def _named(antenna_type: str) -> str:
    """The type in its usual form, or nothing if the text names no real antenna."""
    real = antenna_type.strip() and not any(word in antenna_type.upper() for word in NO_ANTENNA)
    return type_name(antenna_type) if real else ""


_OPTIONS = {"rover": "--antenna", "base": "--base-antenna"}


class PreciseTerms:
    """What cancels over a baseline and drowns in a broadcast fix, but matters with precise orbits.

    Takes one receiver's blocks in order.
    """

    def __init__(self, navigation: Navigation) -> None:
        self._navigation = navigation
        self._wind_up_cycles = np.zeros(SATELLITE_COUNT)

    def delays_m(
        self, grid: SignalGrid, states: SatelliteStates, view: View, ecef_m: Floats
    ) -> tuple[Floats, Floats]:
        """(epochs, satellites, bands) for code and for phase. `ecef_m` is (epochs, 3), roughly."""
        lifted_m = np.vecdot(view.toward_enu, tide_enu_m(ecef_m, grid.time_ns)[:, None])
        code_m = self._satellite_patterns_m(grid, states, view) - lifted_m[..., None]
        wavelength_m = SPEED_OF_LIGHT_M_PER_S / L1_HZ * np.sqrt(grid.dispersion)
        phase_m = code_m + self._wind_up(grid, states, view)[..., None] * wavelength_m
        return np.nan_to_num(code_m), np.nan_to_num(phase_m)

    def _satellite_patterns_m(
        self, grid: SignalGrid, states: SatelliteStates, view: View
    ) -> Floats:
        patterns_m, catalogue = np.zeros(grid.code_m.shape), self._navigation.antennas
        height = np.linalg.norm(states.position_m, axis=-1) / SEMI_MAJOR_AXIS_M
        nadir_deg = np.degrees(np.arcsin(np.cos(view.elevation_rad) / height))[..., None]
        for column, satellite in enumerate(grid.satellites.tolist() if catalogue else ()):
            antenna = catalogue and catalogue.satellite(satellite, int(grid.time_ns[0]))
            if antenna and self._navigation.is_precise(system := int(grid.system[column])):
                frequency = antenna.serving[system, : grid.code_m.shape[2]]
                angle_deg = nadir_deg[:, column]
                patterns_m[:, column] = antenna.variation_m(frequency, 0 * angle_deg, angle_deg)
        return patterns_m

    def _wind_up(self, grid: SignalGrid, states: SatelliteStates, view: View) -> Floats:
        """(epochs, satellites) in cycles, each within half a cycle of the one before."""
        cycles = wind_up_cycles(
            states.position_m, toward_sun(grid.time_ns), view.axes, view.toward_enu
        )
        rows = np.vstack([self._wind_up_cycles[grid.satellites], cycles])
        latest = np.maximum.accumulate(np.isfinite(rows) * np.arange(len(rows))[:, None])
        rows = np.unwrap(np.take_along_axis(rows, latest, axis=0), period=1, axis=0)
        self._wind_up_cycles[grid.satellites] = rows[-1]
        return rows[1:]


def wind_up_cycles(
    satellite_ecef_m: Floats, toward_sun: Floats, axes: Floats, toward_enu: Floats
) -> Floats:
    """(epochs, satellites), −0.5 to 0.5: the turn between the two antennas' effective dipoles.

    Wu et al. (1993), for a satellite in nominal attitude and a receiver that faces north.
    """
    z = -unit(satellite_ecef_m)
    y = unit(np.cross(z, toward_sun[:, None]))
    x, y = np.cross(y, z) @ axes.mT, y @ axes.mT  # both now in east, north and up
    ray, north, west = -toward_enu, np.array([0.0, 1, 0]), np.array([-1.0, 0, 0])
    sent = x - ray * np.vecdot(ray, x)[..., None] - np.cross(ray, y)
    received = north - ray * ray[..., 1:2] + np.cross(ray, west)
    turn_rad = np.arctan2(np.vecdot(ray, np.cross(sent, received)), np.vecdot(sent, received))
    cycles: Floats = turn_rad / (2 * np.pi)
    return cycles
