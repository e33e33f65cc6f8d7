"""The terms of a budget, measured: how first-band code ranges misfit at a known position."""

from dataclasses import dataclass, replace

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, median, zeroed
from dgps.errors import DgpsError
from dgps.estimation.model import at_transmission, group_delay_m, predict_range, view_from
from dgps.estimation.signal_grid import SignalGrid
from dgps.navigation import Navigation
from dgps.signals import GLONASS, MILLISECOND_M
from rover.analysis.budget import Budget

SLIP_M = 8.0  # code minus carrier moves less than this between epochs
IONOSPHERE_SLIP_M = 0.2
BLUNDER_M = 50.0  # such a range is a fault that a fix would exclude, not noise


@dataclass(frozen=True, slots=True, eq=False)
class Misfits:
    """Observed minus predicted, after the broadcast ionosphere and the standard troposphere."""

    system: Ints  # (satellites,)
    dispersion: Floats  # (satellites, bands)
    toward_enu: Floats  # (epochs, satellites, 3)
    code_m: Floats  # (epochs, satellites, bands), as is all that follows
    phase_m: Floats
    lost_lock: Bools

    @staticmethod
    def of(grid: SignalGrid, ecef_m: Floats, navigation: Navigation, mask_deg: float) -> "Misfits":
        states = at_transmission(navigation, grid)
        view = view_from(ecef_m, grid.time_ns, states, navigation)
        high = view.elevation_rad >= np.radians(mask_deg)
        delays_m = group_delay_m(states, grid.code_m.shape[-1])
        predicted_code_m, predicted_phase_m = predict_range(view, grid.dispersion, delays_m)
        # A code whose group delay is not known would pass that off as an error.
        code_m = np.where(high[..., None] & known(delays_m), grid.code_m - predicted_code_m, np.nan)
        phase_m = np.where(high[..., None], grid.phase_m - predicted_phase_m, np.nan)
        return Misfits(
            grid.system, grid.dispersion, view.toward_enu, code_m, phase_m, grid.lost_lock
        )

    def __sub__(self, base: "Misfits") -> "Misfits":
        return replace(
            self,
            code_m=self.code_m - base.code_m,
            phase_m=self.phase_m - base.phase_m,
            lost_lock=self.lost_lock | base.lost_lock,
        )


def measure_budget(misfits: Misfits, base: Misfits | None = None) -> Budget:
    """The terms' squares add up to the measured whole.

    The carrier splits a misfit into what wanders and what lasts. Of that, the second band shows
    the ionosphere, and `base`, if given, what else is not this receiver's own.
    """
    system = misfits.system
    code_m = _without_blunders(misfits.code_m[..., 0], system)
    hdop, horizontal_m = _fixes(misfits, code_m)
    wander_m, carried = _wander_m(misfits, 0)
    wander_m[np.isnan(code_m)] = np.nan
    change_m = np.where(carried, np.diff(wander_m, axis=0, prepend=np.nan), np.nan)
    steady_m = code_m - zeroed(wander_m)

    # Each is a running total: a term is what its line adds. NaN where the data cannot tell.
    wander_m2 = _variance_m2(wander_m, wander_m, system)
    ionosphere_m2 = _variance_m2(_ionosphere_m(base or misfits), steady_m, system)
    shared_m2 = _variance_m2(_steady_m(base, 0), steady_m, system) if base else np.nan
    total_m2 = _variance_m2(code_m, code_m, system)
    totals_m2 = {
        "noise": min(_variance_m2(change_m, change_m, system) / 2, wander_m2),
        "multipath": wander_m2,
        "ionosphere": np.nan_to_num(wander_m2) + ionosphere_m2,
        "shared": np.nan_to_num(wander_m2) + shared_m2,
        "lasting": total_m2,
    }
    names = [name for name, value_m2 in totals_m2.items() if np.isfinite(value_m2)]
    rising_m2 = np.maximum.accumulate([0, *(min(totals_m2[name], total_m2) for name in names)])
    terms_m = dict(zip(names, np.sqrt(np.diff(rising_m2)).tolist(), strict=True))
    return Budget(terms_m, float(np.sqrt(np.mean(hdop**2))), float(np.percentile(horizontal_m, 95)))


def _steady_m(misfits: Misfits, which: int) -> Floats:
    """The first (0) or second (1) band's code without its wander."""
    code_m = _band(misfits.code_m, _second_band(misfits) * which)
    return _without_blunders(code_m, misfits.system) - zeroed(_wander_m(misfits, which)[0])


def _ionosphere_m(misfits: Misfits) -> Floats:
    """On the first band. It holds the bands' biases too, which swamp it for GLONASS."""
    delay_m = (_steady_m(misfits, 1) - _steady_m(misfits, 0)) / _spread(misfits)
    return np.where(misfits.system == GLONASS, np.nan, delay_m)


def _second_band(misfits: Misfits) -> Ints:
    """(satellites,): of each system's other bands, the one with the most carriers."""
    counts = known(misfits.code_m + misfits.phase_m).sum(axis=0)[:, 1:]
    band: Ints = 1 + np.argmax((misfits.system[:, None] == misfits.system) @ counts, axis=1)
    return band


def _band(values: np.ndarray, band: Ints) -> np.ndarray:
    return values[..., np.arange(len(band)), band]


def _spread(misfits: Misfits) -> Floats:
    """(satellites,): how much more ionosphere the second band has, over that of the first."""
    ratio = _band(misfits.dispersion, _second_band(misfits)) / misfits.dispersion[:, 0]
    return np.where(ratio > 1, ratio - 1, np.nan)


def _wander_m(misfits: Misfits, which: int) -> tuple[Floats, Bools]:
    """Code minus carrier about its mean over each arc, on the first (0) or second (1) band.

    With two carriers the ionosphere's change is taken out (Estey and Meertens, 1999). Also returns
    where an arc goes on from the epoch before.
    """
    second, spread = _second_band(misfits), _spread(misfits)
    ionosphere_m = (misfits.phase_m[..., 0] - _band(misfits.phase_m, second)) / spread
    apart_m = _band(misfits.code_m - misfits.phase_m, second * which)
    apart_m = apart_m - zeroed(2 * ionosphere_m * (1 + which * spread))
    change_m = np.diff(apart_m, axis=0, prepend=np.nan)
    # Some receivers step the code by a millisecond and not the carrier.
    steps_m = MILLISECOND_M * zeroed(np.rint(median(change_m) / MILLISECOND_M))[:, None]
    apart_m -= np.cumsum(steps_m, axis=0)
    carried = (np.abs(change_m - steps_m) < SLIP_M) & ~misfits.lost_lock[..., 0]
    carried &= np.abs(np.diff(zeroed(ionosphere_m), axis=0, prepend=0)) < IONOSPHERE_SLIP_M

    arc = np.cumsum(~carried.T).reshape(carried.T.shape).T
    count = np.bincount(arc.ravel())[arc]
    mean_m = np.bincount(arc.ravel(), apart_m.ravel())[arc] / count
    return np.where(count > 1, apart_m - mean_m, np.nan), carried


def _without_blunders(values_m: Floats, system: Ints) -> Floats:
    """About each system's median, which also takes out the receiver's clock."""
    values_m = values_m.copy()
    for columns in np.unique(system)[:, None] == system:
        values_m[:, columns] -= median(values_m[:, columns])[:, None]
    return np.where(np.abs(values_m) < BLUNDER_M, values_m, np.nan)


def _variance_m2(a_m: Floats, b_m: Floats, system: Ints) -> float:
    """The covariance about each system's mean of each epoch, which a fix's clock absorbs."""
    both, member = known(a_m + b_m), (system[:, None] == np.unique(system)).astype(float)
    a_m, b_m, count = np.where(both, a_m, 0), np.where(both, b_m, 0), both @ member
    total_m2 = np.sum(a_m * b_m) - np.sum((a_m @ member) * (b_m @ member) / np.maximum(count, 1))
    spare = np.maximum(count - 1, 0).sum()
    return float(total_m2 / spare) if spare else np.nan


def _fixes(misfits: Misfits, code_m: Floats) -> tuple[Floats, Floats]:
    """HDOP and horizontal error of the unweighted fixes that the budget's formula describes."""
    used = known(code_m)
    clocks = (misfits.system[:, None] == np.unique(misfits.system)) & used[..., None]
    design = np.dstack([np.where(used[..., None], -misfits.toward_enu, 0), clocks])
    enough = used.sum(axis=1) > 3 + clocks.any(axis=1).sum(axis=1)
    if not enough.any():
        raise DgpsError("base and rover share too few satellites to measure a budget; lower --mask")
    gain = np.linalg.pinv(design[enough])[:, :2]
    error_m = np.vecdot(gain, zeroed(code_m[enough])[:, None])
    return np.linalg.norm(gain, axis=(1, 2)), np.linalg.norm(error_m, axis=1)
