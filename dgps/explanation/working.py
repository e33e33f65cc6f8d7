"""One epoch worked through, from the two receivers' raw codes to the rover's position.

The solver starts near the answer and keeps only the misfits. Here the same functions run from the
Earth's centre and every term is kept. The weights, and which ranges are faulty, are the solver's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, zeroed
from dgps.errors import DgpsError
from dgps.estimation.corrections.base import Base
from dgps.estimation.least_squares import Iteration, clock_columns, dop, solve_position
from dgps.estimation.model import at_transmission, group_delay_m, predict_range, view_from
from dgps.estimation.options import Options
from dgps.estimation.ranges import Ranges
from dgps.estimation.signal_grid import arrange
from dgps.estimation.textbook import code_variance_m2, fit_plainly
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.signals import SATELLITES_PER_SYSTEM
from dgps.solutions import Solutions


class Epoch(NamedTuple):
    """What the solver had in hand, each as a block of one."""

    navigation: Navigation
    options: Options
    rover: Observations
    base: Observations  # two epochs or more only if its systems came at different times
    base_ecef_m: Floats
    ranges: Ranges
    fix: Solutions


class AtBase(NamedTuple):
    """Arrays by satellite."""

    position_m: Floats  # of the satellite as the signal left, in the Earth-fixed frame of then
    iod: Ints
    distance_m: Floats  # a straight line in that frame
    earth_rotation_m: Floats  # what the Earth's turn during the flight adds
    satellite_clock_m: Floats
    group_delay_m: Floats
    ionosphere_m: Floats
    troposphere_m: Floats
    predicted_m: Floats  # without the atmosphere, so that the correction holds it
    observed_m: Floats
    correction_m: Floats


class AtRover(NamedTuple):
    position_m: Floats  # the rover's signal left at another instant
    azimuth_rad: Floats
    elevation_rad: Floats
    satellite_clock_m: Floats
    ionosphere_m: Floats
    troposphere_m: Floats
    observed_m: Floats
    corrected_m: Floats
    atmosphere_m: Floats  # the models' delay here less that at the base
    range_m: Floats  # what the fit is given: ρ + c·dt_receiver and noise
    sigma_m: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Working:
    time_ns: int
    age_s: float
    satellites: Ints  # those with a correction
    used: Bools  # False where the range was found faulty
    left_out: dict[int, str]  # the rover's other satellites, and why
    base_ecef_m: Floats
    base_clock_m: float
    base: AtBase
    rover: AtRover
    clock_systems: Ints  # the system of each clock among the unknowns
    iterations: list[Iteration]
    ecef_m: Floats
    clock_m: float  # the rover's less the base's
    residual_m: Floats
    covariance_enu_m2: Floats
    dop: Floats
    solver_ecef_m: Floats


def work(epoch: Epoch) -> Working:
    navigation, ranges = epoch.navigation, epoch.ranges
    plain = fit_plainly(ranges)
    corrected, used = known(plain.fit.residual[0]), plain.fit.weight[0] > 0
    satellites, used = ranges.satellites[corrected], used[corrected]
    sigma_m = np.sqrt(code_variance_m2(ranges))[0, corrected]

    # The base: correction = predicted − observed.
    own = epoch.rover.select_rows(np.isin(epoch.rover.satellite, satellites))
    grid = arrange(own, epoch.options, navigation.glonass_channels)
    base_clock_m = ranges.base_clock_m[0, corrected]
    base, on_second = _at_base(epoch, own, ranges.correction_ns[0, corrected], base_clock_m)

    # The rover: corrected = observed + correction, with the same ephemerides.
    states = at_transmission(navigation, grid, base.iod[None])
    view = view_from(ranges.ecef_m, grid.time_ns, states, navigation)
    ionosphere_m = view.ionosphere_m[0] * grid.dispersion[:, 0]
    troposphere_m = view.troposphere_m[0] + plain.thinning_m[0, corrected]
    atmosphere_m = ionosphere_m + troposphere_m - base.ionosphere_m - base.troposphere_m
    observed_m = np.where(on_second, grid.second_code_m[0, :, 0], grid.code_m[0, :, 0])
    corrected_m = observed_m + base.correction_m
    range_m = corrected_m + view.satellite_clock_m[0] - base.group_delay_m - atmosphere_m

    # The position, from the Earth's centre.
    system = satellites // SATELLITES_PER_SYSTEM
    clocks = clock_columns(system[None], used[None])
    iterations: list[Iteration] = []
    weight = used[None] / sigma_m**2
    (ecef_m,) = solve_position(states.position_m, range_m[None], clocks, 0.0, iterations, weight)
    if np.isnan(ecef_m).any():
        raise DgpsError("the iterations from the Earth's centre do not settle; choose another --at")
    last = iterations[-1]

    return Working(
        time_ns=int(grid.time_ns[0]),
        age_s=float(epoch.fix.age_s[0]),
        satellites=satellites,
        used=used,
        left_out={
            int(ranges.satellites[column]): _why_left_out(epoch, int(column))
            for column in np.flatnonzero(
                ~corrected & np.isin(ranges.satellites, epoch.rover.satellite)
            )
        },
        base_ecef_m=epoch.base_ecef_m,
        base_clock_m=float(base_clock_m[used.argmax()]),
        base=base,
        rover=AtRover(
            position_m=states.position_m[0],
            azimuth_rad=view.azimuth_rad[0] % (2 * np.pi),
            elevation_rad=view.elevation_rad[0],
            satellite_clock_m=view.satellite_clock_m[0],
            ionosphere_m=ionosphere_m,
            troposphere_m=troposphere_m,
            observed_m=observed_m,
            corrected_m=corrected_m,
            atmosphere_m=atmosphere_m,
            range_m=range_m,
            sigma_m=sigma_m,
        ),
        clock_systems=np.unique(system[used]),
        iterations=iterations,
        ecef_m=ecef_m,
        clock_m=float(last.unknowns_m[3] - base_clock_m[used.argmax()]),
        residual_m=last.misfit_m - last.design @ last.step_m,
        covariance_enu_m2=epoch.fix.covariance_enu_m2[0],
        dop=dop(view.toward_enu, clocks, used[None])[0],
        solver_ecef_m=epoch.fix.ecef_m[0],
    )


def _at_base(
    epoch: Epoch, own: Observations, measured_ns: Ints, clock_m: Floats
) -> tuple[AtBase, Bools]:
    """For the satellites of `own`; and where the rover must take its second code to match."""
    base = Base(epoch.navigation, epoch.base_ecef_m, epoch.options, smooth_code=False)
    made = base.correct(epoch.base)
    grid, states, view = made.grid, made.states, made.view
    ours = arrange(own, epoch.options, epoch.navigation.glonass_channels)
    cells = grid.time_ns.searchsorted(measured_ns), grid.satellites.searchsorted(ours.satellites)
    first_band = *cells, 0

    # Where the receivers prefer different codes of the band, one that both have serves.
    signal = ours.signal[0, :, 0]
    differ = signal != grid.signal[first_band]
    base_second = differ & (signal == grid.second_signal[first_band])
    rover_second = differ & ~base_second & (ours.second_signal[0, :, 0] == grid.signal[first_band])
    observed_m = np.where(base_second, grid.second_code_m[first_band], grid.code_m[first_band])

    # The clock is the solver's, which has followed the base's since its first epoch.
    group_m = zeroed(group_delay_m(states, 1))
    predicted_m = predict_range(view, grid.dispersion, group_m, atmosphere=False)[0][first_band]
    predicted_m += clock_m
    distance_m = np.linalg.norm(states.position_m[cells] - base.ecef_m, axis=1)
    terms = AtBase(
        position_m=states.position_m[cells],
        iod=states.iod[cells],
        distance_m=distance_m,
        earth_rotation_m=view.distance_m[cells] - distance_m,
        satellite_clock_m=view.satellite_clock_m[cells],
        group_delay_m=group_m[first_band],
        ionosphere_m=view.ionosphere_m[cells] * ours.dispersion[:, 0],
        troposphere_m=view.troposphere_m[cells],
        predicted_m=predicted_m,
        observed_m=observed_m,
        correction_m=predicted_m - observed_m,
    )
    return terms, rover_second


def _why_left_out(epoch: Epoch, column: int) -> str:
    ranges = epoch.ranges
    elevation_deg = np.degrees(ranges.elevation_rad[0, column])
    if np.isnan(elevation_deg):
        return "no ephemeris, or no code on the first band"
    if elevation_deg < epoch.options.mask_deg:
        return "below the mask"
    return "no correction from the base"
