"""All stations' corrections, side by side: what the master hands to each method."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known
from dgps.estimation.corrections.base import Corrections
from dgps.estimation.model import View, group_delay_m, line_of_sight, predict_range, view_from
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.navigation import Navigation
from dgps.orbits.states import SatelliteStates
from dgps.signals import SATELLITES_PER_SYSTEM, SPEED_OF_LIGHT_M_PER_S

USUAL_FLIGHT_NS = 75 * MILLISECOND_NS


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Corrections are predicted minus observed, as in `Corrections`: the atmosphere is in them,
    and the broadcast group delay and most of the station's clock are not. NaN means not observed.

    All stations refer to the ephemeris issues in `states`. The stations and their order never
    change; the satellites may, from block to block. Use only the stations that are `in_use`.
    """

    ecef_m: Floats  # (stations, 3); NaN until a station has told its position
    satellites: Ints  # (satellites,) sorted
    dispersion: Floats  # (satellites, bands)
    time_ns: Ints  # (epochs,) whole multiples of the network's interval
    states: SatelliteStates  # (epochs, satellites), USUAL_FLIGHT_NS before each epoch
    # (stations, epochs)
    in_use: Bools
    clock_m: Floats  # what has been taken out
    # (stations, epochs, satellites)
    toward_enu: Floats  # (…, 3)
    elevation_rad: Floats
    azimuth_rad: Floats
    mapping: Floats
    troposphere_m: Floats  # the models' slant delays
    ionosphere_m: Floats
    # (stations, epochs, satellites, bands)
    signal: Ints  # 0 for none
    code_m: Floats  # smoothed by the carrier
    raw_code_m: Floats
    code_rate_m_per_s: Floats
    variance_m2: Floats  # of `code_m`
    phase_m: Floats  # up to a constant that holds while `arc` does
    arc: Ints

    @property
    def system(self) -> Ints:
        return self.satellites // SATELLITES_PER_SYSTEM

    @property
    def code_error_m(self) -> Floats:
        """Observed minus predicted, less the atmosphere's models."""
        delay_m = self.troposphere_m[..., None] + self.ionosphere_m[..., None] * self.dispersion
        return -(self.code_m + delay_m)

    @property
    def phase_error_m(self) -> Floats:
        delay_m = self.troposphere_m[..., None] - self.ionosphere_m[..., None] * self.dispersion
        return -(self.phase_m + delay_m)

    def view_from(self, places_m: Floats, navigation: Navigation) -> View:
        """(places·epochs, satellites): the sky for a receiver with a perfect clock at each."""
        epoch = np.tile(np.arange(len(self.time_ns)), len(places_m))
        ecef_m, usual = np.repeat(places_m, len(self.time_ns), axis=0), self.states
        position_m = usual.position_m[epoch]
        # Within 70 ms of the usual flight, an orbit is straight to 0.5 mm.
        flight_s = line_of_sight(position_m, ecef_m)[0] / SPEED_OF_LIGHT_M_PER_S
        later_s = USUAL_FLIGHT_NS / SECOND_NS - flight_s
        states = replace(
            usual,
            position_m=position_m + usual.velocity_m_per_s[epoch] * later_s[..., None],
            clock_s=usual.clock_s[epoch] + usual.drift_s_per_s[epoch] * later_s,
        )
        return view_from(ecef_m, self.time_ns[epoch], states, navigation)

    def __getitem__(self, epochs: slice) -> "Block":
        states = {f.name: getattr(self.states, f.name)[epochs] for f in fields(self.states)}
        by_station = {f.name: getattr(self, f.name)[:, epochs] for f in fields(self)[5:]}
        return replace(
            self, time_ns=self.time_ns[epochs], states=SatelliteStates(**states), **by_station
        )


def distances_m(one_m: Floats, other_m: Floats) -> Floats:
    """(n, 3) and (m, 3) -> (n, m)."""
    apart_m = one_m[:, None] - other_m
    lengths_m: Floats = np.sqrt(np.einsum("nmc,nmc->nm", apart_m, apart_m))
    return lengths_m


def assemble(
    navigation: Navigation, ecef_m: Floats, parts: Sequence[tuple[int, Ints, Corrections]]
) -> Block:
    """`parts` has a station's index, the network times of its epochs, and its corrections."""
    time_ns = np.unique(np.concatenate([times_ns for _, times_ns, _ in parts]))
    satellites = np.unique(np.concatenate([part.grid.satellites for *_, part in parts]))
    grid = len(time_ns), len(satellites)
    states = navigation.states(
        np.tile(satellites, grid[0]), np.repeat(time_ns - USUAL_FLIGHT_NS, grid[1])
    ).spread(np.ones(grid, bool))

    bands = parts[0][2].code_m.shape[-1]
    dispersion, clock_m = np.ones((grid[1], bands)), np.full((len(ecef_m), grid[0]), np.nan)
    cells, values = [], []
    for station, times_ns, part in parts:
        epoch = np.searchsorted(time_ns, times_ns)
        column = np.searchsorted(satellites, part.grid.satellites)
        dispersion[column], clock_m[station, epoch] = part.grid.dispersion, part.clock_m
        cells.append(((station * grid[0] + epoch[:, None]) * grid[1] + column).ravel())
        values.append(_by_satellite(part))
    cell = np.concatenate(cells)

    def gather(name: str) -> np.ndarray:
        rows = np.concatenate([v[name].reshape(-1, *v[name].shape[2:]) for v in values])
        nothing = np.nan if rows.dtype == float else 0
        whole = np.full((clock_m.size * grid[1], *rows.shape[1:]), nothing, rows.dtype)
        whole[cell] = rows
        return whole.reshape(*clock_m.shape, grid[1], *rows.shape[1:])

    arrays = {name: gather(name) for name in values[0]}
    # Transmission times differ by milliseconds, so a change of issue can fall between two.
    other_issue = arrays.pop("iod") != states.iod
    arrays["code_m"][other_issue] = arrays["phase_m"][other_issue] = np.nan
    arrays["raw_code_m"][np.isnan(arrays["code_m"])] = np.nan
    in_use = np.asarray(known(arrays["code_m"]).any(axis=(2, 3)))
    return Block(ecef_m, satellites, dispersion, time_ns, states, in_use, clock_m, **arrays)


def _by_satellite(part: Corrections) -> dict[str, np.ndarray]:
    view, grid = part.view, part.grid
    group_m = group_delay_m(part.states, grid.code_m.shape[-1])
    predicted_m, _ = predict_range(view, grid.dispersion, group_m, part.clock_m, atmosphere=False)
    return {
        "iod": part.states.iod,
        "toward_enu": view.toward_enu,
        "elevation_rad": view.elevation_rad,
        "azimuth_rad": view.azimuth_rad,
        "mapping": view.mapping,
        "troposphere_m": view.troposphere_m,
        "ionosphere_m": view.ionosphere_m,
        "signal": grid.signal,
        "code_m": part.code_m,
        "raw_code_m": predicted_m - grid.code_m,
        "code_rate_m_per_s": part.code_rate_m_per_s,
        "variance_m2": part.variance_m2,
        "phase_m": part.phase_m,
        "arc": part.arc,
    }
