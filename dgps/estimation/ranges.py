"""The first fix of each epoch, from raw code, and every range's misfit at that point."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dgps.arrays import (
    Bools,
    Floats,
    Ints,
    anywhere,
    blanked,
    count,
    known,
    median,
    pick,
    some_in_epoch,
    total,
    zeroed,
)
from dgps.estimation import noise
from dgps.estimation.corrections.matching import Matched
from dgps.estimation.corrections.state_space import CorrectedSky
from dgps.estimation.least_squares import (
    FAULT_SIGMAS,
    Fit,
    clock_columns,
    fit_robustly,
    solve_position,
)
from dgps.estimation.memory import Intervals, Memory, decay, independent_share
from dgps.estimation.model import View, at_transmission, group_delay_m, view_from
from dgps.estimation.signal_grid import SignalGrid, lead_band
from dgps.geodesy import SEMI_MAJOR_AXIS_M
from dgps.navigation import Navigation
from dgps.orbits.states import SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

LINEAR_WITHIN_M = 50.0  # over such a step, ranges stray from their gradients by under 0.1 mm
MAX_REMODELS = 4
UNKNOWN_BASELINE_M = 50e3  # until the base has said where it is
DOUBT_WINDOW_S = 300.0
SCALE_WINDOW_S = 600.0
SCALE_PRIOR_SAMPLES = 4.0
LEAST_SCALE = 0.3


@dataclass(eq=False)
class Modelled:
    """Observed minus predicted at `ecef_m`, with the rover's clock still in it.

    Misfits are NaN below the mask. Standalone, corrections and their variances are 0.
    """

    differential: bool
    states: SatelliteStates
    view: View
    # (epochs,) or (epochs, 3)
    ecef_m: Floats  # NaN where no fix was found
    baseline_m: Floats  # ∞ standalone
    differenced: Bools  # the base has sent its carrier, and `phase_m` has that correction in it
    # (epochs, satellites)
    design: Floats  # (…, 3 + clocks)
    lead: Ints  # the band of the first fix
    shape: Floats  # see `noise.variance_factor`
    ionosphere_sigma_m: Floats
    own_share: Floats | float  # of that, what a satellite does not share with the rest of the sky
    scale_share: Floats | float  # and what it does
    troposphere_sigma_m: Floats
    orbit_m2: Floats
    ageing_m: Floats
    # (epochs, satellites, bands)
    code_m: Floats
    phase_m: Floats
    code_correction_m: Floats  # less the base's modelled atmosphere; NaN bars the range
    correction_m2: Floats
    noise_m2: Floats  # of the code and its correction, before `scale`
    bias_m2: Floats  # what averaging will not remove

    @property
    def gradient(self) -> Floats:
        return self.design[..., :3]

    @property
    def clocks(self) -> Floats:
        return self.design[..., 3:]

    @property
    def common_m2(self) -> Floats:
        """(epochs, satellites): the errors that are alike on all bands."""
        return self.orbit_m2 + self.troposphere_sigma_m**2 + self.ageing_m**2

    def centred(self, code_m: Floats) -> Floats:
        """Without most of the rover's clock, whose 300 km would cost the algebra its digits."""
        return code_m - median(pick(code_m, self.lead))[:, None, None]


@dataclass(eq=False)
class Ranges(Modelled):
    """The same at the first fix, with what that has shown of the ranges."""

    # (epochs,)
    interval_s: Floats
    scale: Floats  # the code's measured variance over that of `noise`
    discord: Floats  # 1, or its factor where a fault shows and too few ranges tell whose it is
    agreed: Bools  # the codes of the first fix bear each other out
    # (epochs, satellites)
    suspect: Bools  # excluded from the first fix
    gross: Bools  # so far off that there is no doubt
    doubt: Floats  # the share of the last minutes in which it was suspect


class Estimate(NamedTuple):
    """A refinement of the first fix."""

    step_enu_m: Floats
    covariance_enu_m2: Floats
    used: Bools  # (epochs, satellites): its code was accepted
    carried: Bools  # (epochs, satellites): its carrier takes part, whatever became of its code


class FirstFix:
    def __init__(self, navigation: Navigation, mask_deg: float) -> None:
        self._navigation, self._mask_rad = navigation, math.radians(mask_deg)
        self._intervals, self._noise, self._doubt = Intervals(), Memory(), Memory()
        self._start_m: Floats = np.zeros(3)

    def solve(self, grid: SignalGrid, matched: Matched | None, sky: CorrectedSky | None) -> Ranges:
        iod = matched.iod if matched else None
        states = sky.states if sky else at_transmission(self._navigation, grid, iod)
        group_m = group_delay_m(states, grid.code_m.shape[-1])
        # Corrections cancel a group delay; standalone, a band is of use only if we know it.
        corrected_m = grid.code_m + (matched.code_m - zeroed(group_m) if matched else -group_m)
        lead = lead_band(corrected_m)
        pseudorange_m = pick(corrected_m, lead) + SPEED_OF_LIGHT_M_PER_S * states.clock_s
        clocks = clock_columns(grid.system * group_m.shape[-1] + lead, known(pseudorange_m))
        ecef_m = solve_position(states.position_m, pseudorange_m, clocks, self._start_m)
        # Where the last block ended saves the next one four iterations, and changes no result.
        on_earth = abs(math.hypot(*ecef_m[-1].tolist()) - SEMI_MAJOR_AXIS_M) < 100e3
        self._start_m = ecef_m[-1] if on_earth else np.zeros(3)

        # Only now can the mask, the atmosphere and the weights be known. A gross fault may have
        # dragged `ecef_m` far off: then model again, from where its exclusion leads.
        for _ in range(MAX_REMODELS):
            model = self._model(grid, matched, sky, states, ecef_m, clocks, lead)
            result, noise_m2, other_m2 = _fit(model)
            step_m = blanked(result.step[:, :3], result.failed[:, None])
            fix_m = ecef_m + (step_m[:, None] @ model.view.axes)[:, 0]
            far = (total(step_m**2) > LINEAR_WITHIN_M**2)[:, None]
            if not anywhere(far):
                break
            ecef_m = np.where(far, fix_m, ecef_m)

        moved_m = model.gradient @ blanked(step_m, far)[..., None]
        model.ecef_m = blanked(fix_m, far)
        model.code_m -= moved_m
        model.phase_m -= moved_m
        return self._judge(grid, model, result, noise_m2, other_m2)

    def _judge(
        self, grid: SignalGrid, model: Modelled, result: Fit, noise_m2: Floats, other_m2: Floats
    ) -> Ranges:
        interval_s, redundancy = self._intervals(grid.time_ns), result.redundancy
        seen, residual_m2 = known(result.residual), result.residual**2
        drops = count(dropped := result.dropped)
        scale = self._scale(interval_s, seen, redundancy + drops, residual_m2, noise_m2, other_m2)

        suspect = gross = residual_m2 > noise.GROSS_M**2 + FAULT_SIGMAS**2 * other_m2
        if anywhere(gross):
            gross &= (count(gross) < redundancy)[:, None]
        if anywhere(dropped):
            limit_m2 = FAULT_SIGMAS**2 * (np.maximum(scale, 1)[:, None] * noise_m2 + other_m2)
            suspect = gross | (dropped & (residual_m2 > limit_m2))
        unresolved = (redundancy == 1) & (result.squares > FAULT_SIGMAS**2)
        keep = seen * decay(interval_s, DOUBT_WINDOW_S)[:, None]
        return Ranges(
            **vars(model),
            interval_s=interval_s,
            scale=scale,
            discord=np.where(unresolved, result.squares, 1.0),
            # After many exclusions, the few ranges that still agree may do so by chance.
            agreed=(redundancy >= 3 + 2 * drops) & (result.squares < 4 * redundancy),
            suspect=suspect,
            gross=gross,
            doubt=self._doubt.accumulate(keep, (1.0 - keep) * suspect, grid.satellites),
        )

    def _scale(
        self,
        interval_s: Floats,
        seen: Bools,
        spare: Ints,
        residual_m2: Floats,
        noise_m2: Floats,
        other_m2: Floats,
    ) -> Floats:
        """How noisy this receiver and this site are, from the residuals of the last minutes.

        A variance component (Helmert): each range counts by the square of the share that noise
        has in its variance, so that a poor ionosphere is not blamed on the receiver.
        """
        variance_m2 = noise_m2 + other_m2
        share, squares = noise_m2 / variance_m2, residual_m2 / variance_m2
        # A lone fault must not pass for noise: cap it by the epoch's own median.
        squares = np.minimum(squares, 30.0 * median(squares)[:, None])
        expected = (spare / np.maximum(count(seen), 1))[:, None]
        terms = np.array([share * (squares - expected), share * share * expected])
        fresh = independent_share(interval_s, noise.CODE_MEMORY_S) * (spare > 0)
        terms[:, np.isnan(squares)] = 0.0
        keep = decay(interval_s, SCALE_WINDOW_S)[:, None]
        excess, evidence = self._noise.accumulate(keep, (total(terms) * fresh).T).T
        scale: Floats = 1.0 + excess / (evidence + SCALE_PRIOR_SAMPLES)
        return np.maximum(scale, LEAST_SCALE)

    def _model(
        self,
        grid: SignalGrid,
        matched: Matched | None,
        sky: CorrectedSky | None,
        states: SatelliteStates,
        ecef_m: Floats,
        clocks: Floats,
        lead: Ints,
    ) -> Modelled:
        group_m = group_delay_m(states, grid.code_m.shape[-1])
        bias_m2 = noise.code_bias_m2(grid.system)[:, None]
        if matched:
            base_m, baseline_m = _baseline(matched, ecef_m)
            views = view_from(np.array([ecef_m, base_m]), grid.time_ns, states, self._navigation)
            code_delays_m, phase_delays_m = views.delays_m(grid.dispersion)  # ours, the base's
            view, code_delay_m, phase_delay_m = views.first, code_delays_m[0], phase_delays_m[0]
        else:
            view = view_from(ecef_m, grid.time_ns, states, self._navigation)
            if sky:
                view = sky.refine(view, ecef_m, grid.time_ns)
            code_delay_m, phase_delay_m = view.delays_m(grid.dispersion)
        range_m = blanked(view.range_m, view.elevation_rad < self._mask_rad)[..., None]
        code_m = grid.code_m - range_m - code_delay_m - zeroed(group_m)
        phase_m = grid.phase_m - range_m - phase_delay_m

        if matched:
            # The corrections hold the base's atmosphere; the model supplies only the difference.
            correction_m, correction_m2 = matched.code_m + code_delays_m[1], matched.variance_m2
            difference_m = phase_m + matched.phase_m + phase_delays_m[1]
            differenced = some_in_epoch(known(difference_m))
            np.copyto(phase_m, difference_m, where=differenced[:, None, None])
            bias_m2, ageing_m = bias_m2 + matched.bias_m2, noise.ageing_m(np.abs(matched.age_s))
        else:
            correction_m, correction_m2 = 0 * group_m, np.zeros(group_m.shape)
            baseline_m, differenced = np.full(len(ecef_m), np.inf), np.zeros(len(ecef_m), bool)
            bias_m2 = bias_m2 + (sky.bias_m2 if sky else noise.GROUP_DELAY_M**2) + correction_m2
            ageing_m = sky.ageing_m if sky else np.zeros(lead.shape)
        ionosphere_sigma_m = noise.ionosphere_sigma_m(view, baseline_m)
        shape = noise.variance_factor(grid, view)

        return Modelled(
            differential=matched is not None,
            states=states,
            view=view,
            ecef_m=ecef_m,
            baseline_m=baseline_m,
            differenced=differenced,
            design=np.concatenate([view.gradient, clocks], axis=-1),
            lead=lead,
            shape=shape,
            ionosphere_sigma_m=sky.narrow(ionosphere_sigma_m, view) if sky else ionosphere_sigma_m,
            own_share=sky.own_share if sky else noise.OWN_SHARE,
            scale_share=sky.scale_share if sky else 1.0,
            troposphere_sigma_m=noise.troposphere_sigma_m(view, baseline_m),
            orbit_m2=(states.sigma_m * noise.orbit_share(baseline_m)) ** 2,
            ageing_m=ageing_m,
            code_m=code_m,
            phase_m=phase_m,
            code_correction_m=correction_m,
            correction_m2=correction_m2,
            noise_m2=noise.code_m2(shape) + correction_m2,
            bias_m2=bias_m2,
        )


def _baseline(matched: Matched, ecef_m: Floats) -> tuple[Floats, Floats]:
    """Where the base's atmosphere is modelled, and how far away its errors were measured."""
    base_m = matched.base_ecef_m
    baseline_m = np.sqrt(total((base_m - ecef_m) ** 2))
    if anywhere(unplaced := np.isnan(base_m)):
        base_m = np.where(unplaced, ecef_m, base_m)
        baseline_m[unplaced[:, 0]] = UNKNOWN_BASELINE_M
    return base_m, baseline_m + matched.detour_m


def _fit(model: Modelled) -> tuple[Fit, Floats, Floats]:
    """The lead band's fit, with the two parts of its variance: noise, and all the rest."""
    noise_m2 = pick(model.noise_m2, model.lead)
    other_m2 = pick(model.bias_m2, model.lead) + model.common_m2 + model.ionosphere_sigma_m**2
    misfit_m = pick(model.centred(model.code_m + model.code_correction_m), model.lead)
    return fit_robustly(model.design, misfit_m, 1.0 / (noise_m2 + other_m2)), noise_m2, other_m2
