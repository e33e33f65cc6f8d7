"""A base checks itself: is each satellite sound, and is the antenna where it is said to be?

Both show in observed minus predicted. Each epoch is explained in two ways, with the antenna held
and with it free, and the cheaper explanation names the faulty satellites. The other satellites
then give the antenna's offset, and an offset that lasts is an alarm.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import (
    Bools,
    Floats,
    Ints,
    anywhere,
    blanked,
    count,
    everywhere,
    known,
    pick,
    total,
    zeroed,
)
from dgps.bands import BAND_COUNT
from dgps.estimation.corrections.base import Corrections
from dgps.estimation.least_squares import (
    FAULT_SIGMAS,
    Fit,
    clock_columns,
    fit,
    fit_robustly,
    solve_position,
)
from dgps.estimation.memory import Intervals, Memory, decay
from dgps.gpstime import MILLISECOND_NS
from dgps.navigation import Navigation
from dgps.repeats import remembered
from dgps.signals import GLONASS, SPEED_OF_LIGHT_M_PER_S

FAULT_M = 20.0  # a range must be this far out, however small its sigma
FAULT_HOLD_S = 30.0
IONOSPHERE_SHARE = 0.2  # of the model's delay: its error, less what all satellites share
BANDS_M = 1.5  # biases between two bands, which their combination magnifies
GLONASS_M = 2.0  # a receiver delays each channel differently
# East, north, up: above the worst fix of a sound base at a solar maximum.
LIMIT_TWO_BANDS_M = np.array([10.0, 10.0, 16.0])
LIMIT_ONE_BAND_M = np.array([13.0, 13.0, 19.0])
# With no model of the ionosphere at all, as from RTCM 3, one band needs more room.
UNMODELLED_M = 2.0
RISE_M, RISE_PER_SCATTER = 5.0, 2.8
LIMIT_SIGMAS = 3.0
CLEAR_SHARE = 0.7  # of the limit: an offset near it must not switch the alarm on and off
MEAN_S = 10.0
LASTING_S, LASTING_EPOCHS = 15.0, 3
GROSS_M = 1000.0  # past this the ranges are no longer linear in the offset, and there is no doubt


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    healthy: Bools  # (epochs,) False: the antenna is not at the stated position
    faulty: Bools  # (epochs, satellites) do not use
    offset_enu_m: Floats  # (epochs, 3) the base's own fix less the stated position; NaN if none

    def alarm(self) -> str:
        """For a person: the last epoch that is not healthy. Empty if there is none."""
        if everywhere(self.healthy):
            return ""
        east_m, north_m, up_m = offset_m = zeroed(self.offset_enu_m[~self.healthy][-1])
        return (
            f"the base's own fix is {np.linalg.norm(offset_m):.0f} m from its stated position "
            f"({east_m:+.0f} east, {north_m:+.0f} north, {up_m:+.0f} up)"
        )


class Monitor:
    """Takes a `Base`'s blocks in order. Make it with that base's `navigation` and position."""

    def __init__(self, navigation: Navigation, ecef_m: ArrayLike) -> None:
        self._navigation, self._ecef_m = navigation, np.asarray(ecef_m, float)
        self._intervals = Intervals()
        self._fault_ms, self._sums, self._run, self._alarm = Memory(), Memory(), Memory(), Memory()

    def check(self, corrections: Corrections) -> Verdict:
        grid = corrections.grid
        offset_m, limit_m, faulty = _explain(corrections, self._navigation.klobuchar is not None)
        gross_m = self._gross_offset_m(corrections, offset_m)
        gross = known(gross_m[:, 0])
        if anywhere(gross):
            offset_m[gross], limit_m[gross], faulty[gross] = gross_m[gross], LIMIT_ONE_BAND_M, False

        now_ms = grid.time_ns[:, None] // MILLISECOND_NS
        fault_ms = self._fault_ms.latest(faulty * now_ms, grid.satellites)
        interval_s = self._intervals(grid.time_ns)
        mean_m, share = self._mean(offset_m, limit_m, interval_s, gross)
        return Verdict(
            healthy=~self._alarmed(share, interval_s, gross),
            faulty=now_ms - fault_ms <= 1000 * FAULT_HOLD_S,
            offset_enu_m=mean_m,
        )

    def _gross_offset_m(self, corrections: Corrections, offset_m: Floats) -> Floats:
        """A fix from the Earth's centre, where the stated position is too wrong to start from."""
        grid, states = corrections.grid, corrections.states
        gross_m = offset_m * np.nan
        below_horizon = count(corrections.view.elevation_rad < -0.1) >= 2
        if anywhere(doubted := below_horizon | (total(offset_m**2) > GROSS_M**2)):
            range_m = (grid.code_m[..., 0] + SPEED_OF_LIGHT_M_PER_S * states.clock_s)[doubted]
            system = np.broadcast_to(grid.system, range_m.shape)
            clocks = clock_columns(system, known(range_m))
            ecef_m = solve_position(states.position_m[doubted], range_m, clocks)
            gross_m[doubted] = (ecef_m - self._ecef_m) @ corrections.view.axes[0].T
            gross_m[total(gross_m**2) <= GROSS_M**2] = np.nan
        return gross_m

    def _mean(
        self, offset_m: Floats, limit_m: Floats, interval_s: Floats, gross: Bools
    ) -> tuple[Floats, Floats]:
        """The recent mean offset, and its share of the limit; that is NaN at an epoch with none."""
        unseen = np.isnan(offset_m[:, 0])
        add = np.ones((len(unseen), 3, 3))
        add[:, 1] = limit_m**-2.0
        add[:, 2] = add[:, 1] * offset_m
        add[unseen] = 0.0
        keep = (~gross * decay(interval_s, MEAN_S))[:, None, None]
        epochs, weight, moment = self._sums.accumulate(keep, add).transpose(1, 0, 2)
        mean_m = moment / blanked(weight, weight <= 1e-30)
        return mean_m, blanked(np.sqrt(total(mean_m * moment / epochs)), unseen)

    def _alarmed(self, share: Floats, interval_s: Floats, gross: Bools) -> Bools:
        """An epoch without a fix changes nothing."""
        over = share > 1.0
        step_s = np.minimum(interval_s, LASTING_S / LASTING_EPOCHS)
        run_s = self._run.accumulate(~(share <= 1.0), step_s * over)
        raised, cleared = (over & (run_s >= LASTING_S)) | gross, share < CLEAR_SHARE
        return self._alarm.accumulate(~(raised | cleared), raised.astype(float)) > 0.0


def _explain(corrections: Corrections, modelled: bool) -> tuple[Floats, Floats, Bools]:
    """Each epoch's offset and the limit on it, both (epochs, 3), and its faulty satellites."""
    misfit_m, sigma_m, second = _misfit(corrections)
    single = second == 0
    if not modelled:
        sigma_m = np.hypot(sigma_m, single * UNMODELLED_M)
    clocks = clock_columns(BAND_COUNT * corrections.grid.system + second, known(misfit_m))
    design = np.concatenate([corrections.view.gradient, clocks], axis=-1)
    result, faulty = _fit_the_sound(design, misfit_m, sigma_m)

    used = result.weight.astype(bool)
    offset_m = blanked(result.step[:, :3], result.failed[:, None])
    # Ranges that disagree with each other, as under trees, prove less than their sigmas claim.
    unrest = np.maximum(_cost(result) / np.maximum(result.redundancy, 3), 1.0)
    variance_m2 = np.abs(result.covariance.diagonal(0, 1, 2)[:, :3]) * unrest[:, None]
    one_band = 3 * count(used & single) > count(used)
    limit_m = np.where(one_band[:, None], LIMIT_ONE_BAND_M, LIMIT_TWO_BANDS_M)
    if not modelled and anywhere(one_band):
        # A thick ionosphere lifts a one-band fix, and gives itself away in the residuals.
        usual_m2 = count(used) / np.maximum(total(result.weight), 1e-9)
        scatter_m = np.sqrt(usual_m2 * result.squares / np.maximum(result.redundancy, 1))
        rise_m = one_band * (RISE_M + RISE_PER_SCATTER * scatter_m)
        limit_m[:, :2] += rise_m[:, None] / 2
        limit_m[:, 2] += rise_m * (offset_m[:, 2] > 0)
    return offset_m, np.fmax(limit_m, LIMIT_SIGMAS * np.sqrt(variance_m2)), faulty


def _fit_the_sound(design: Floats, misfit_m: Floats, sigma_m: Floats) -> tuple[Fit, Bools]:
    """The fit of the ranges that the cheaper explanation keeps, and the faulty among the rest."""
    weight = sigma_m**-2.0
    held = fit_robustly(design[..., 3:], misfit_m, weight)
    free = fit_robustly(design, misfit_m, weight)
    if not anywhere(held.dropped | free.dropped):
        return free, np.zeros(weight.shape, bool)
    # Moving the antenna is charged as one more excluded range.
    stays = (_cost(held) <= _cost(free) + FAULT_SIGMAS**2)[:, None]
    weight = np.where(stays, held.weight, free.weight)
    residual_m = np.abs(np.where(stays, held.residual, free.residual))
    faulty = (weight == 0) & (residual_m > np.fmax(FAULT_M, 2 * FAULT_SIGMAS * sigma_m))
    return fit(design, misfit_m, weight), faulty


def _misfit(corrections: Corrections) -> tuple[Floats, Floats, Ints]:
    """(epochs, satellites): observed minus predicted, its sigma, and the second band or 0.

    A second band takes the ionosphere out (IS-GPS-200, 20.3.3.3.3.3).
    """
    grid, view = corrections.grid, corrections.view
    by_band_m = -corrections.code_m - view.delays_m(grid.dispersion)[0]
    first_m = by_band_m[..., 0]
    second, gain = _second_band(known(by_band_m), grid.dispersion)
    variance_m2 = (
        corrections.states.sigma_m**2
        + corrections.variance_m2[..., 0] * ((1.0 + gain) ** 2 + gain**2)
        + np.where(second, BANDS_M, 1.0 + IONOSPHERE_SHARE * view.ionosphere_m) ** 2
        + GLONASS_M**2 * (grid.system == GLONASS)
    )
    return first_m + gain * (first_m - pick(by_band_m, second)), np.sqrt(variance_m2), second


@remembered
def _second_band(seen: Bools, dispersion: Floats) -> tuple[Ints, Floats]:
    """(epochs, satellites): the band or 0, and the factor on the first band's lead over it."""
    second = (seen & (np.arange(seen.shape[-1]) > 0)).argmax(axis=-1)
    ratio = pick(np.broadcast_to(dispersion, seen.shape), second) / dispersion[:, 0]
    return second, np.divide(1, ratio - 1, out=np.zeros_like(ratio), where=second > 0)


def _cost(result: Fit) -> Floats:
    cost: Floats = result.squares + FAULT_SIGMAS**2 * count(result.dropped)
    return cost
