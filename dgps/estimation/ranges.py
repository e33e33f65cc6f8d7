"""The first fix of each epoch, from raw code, and every range's misfit at that point."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints, count, known, median, pick, some, total, zeroed
from dgps.estimation import noise
from dgps.estimation.least_squares import FAULT_SIGMAS, Fit, clock_columns, fit_robustly, locate
from dgps.estimation.matching import Matched
from dgps.estimation.memory import Intervals, Memory
from dgps.estimation.model import View, at_transmission, group_delay_m, view_from
from dgps.estimation.state_space import CorrectedSky
from dgps.estimation.tracks import Tracks, lead_band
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


@dataclass(frozen=True, slots=True, eq=False)
class Ranges:
    """Observed minus predicted at `ecef_m`, with the rover's clock still in it.

    Misfits are NaN below the mask. Standalone, corrections and their variances are 0.
    """

    differential: bool
    states: SatelliteStates
    view: View
    # (epochs,) or (epochs, 3)
    ecef_m: Floats  # NaN where no fix was found
    interval_s: Floats
    baseline_m: Floats  # ∞ standalone
    scale: Floats  # the code's measured variance over that of `noise`
    discord: Floats  # 1, or its factor where a fault shows and too few ranges tell whose it is
    agreed: Bools  # the codes of the first fix bear each other out
    differenced: Bools  # the base has sent its carrier, and `phase_m` has that correction in it
    # (epochs, satellites)
    design: Floats  # (…, 3 + clocks)
    lead: Ints  # the band of the first fix
    suspect: Bools  # excluded from the first fix
    gross: Bools  # so far off that there is no doubt
    doubt: Floats  # the share of the last minutes in which it was suspect
    shape: Floats  # see `noise.shape`
    ionosphere_sigma_m: Floats
    own_share: Floats | float  # of that, what a satellite does not share with the rest of the sky
    scale_share: Floats | float  # and what it does
    troposphere_sigma_m: Floats
    ageing_m: Floats
    # (epochs, satellites, bands)
    code_m: Floats
    phase_m: Floats
    code_correction_m: Floats  # less the base's modelled atmosphere; NaN bars the range
    correction_m2: Floats
    bias_m2: Floats  # what averaging will not remove

    @property
    def gradient(self) -> Floats:
        return self.design[..., :3]

    @property
    def clocks(self) -> Floats:
        return self.design[..., 3:]

    @property
    def code_m2(self) -> Floats:
        """(epochs, satellites, 1): the rover's own code noise, before `scale`."""
        return noise.CODE_M**2 * self.shape[..., None]

    @property
    def orbit_sigma_m(self) -> Floats:
        return self.states.sigma_m * noise.orbit_share(self.baseline_m)

    @property
    def common_m2(self) -> Floats:
        """(epochs, satellites): the errors that are alike on all bands."""
        return self.orbit_sigma_m**2 + self.troposphere_sigma_m**2 + self.ageing_m**2

    def centred(self, code_m: Floats) -> Floats:
        """Without most of the rover's clock, whose 300 km would cost the algebra its digits."""
        return code_m - median(pick(code_m, self.lead))[:, None, None]


class Estimate(NamedTuple):
    """A refinement of the first fix."""

    step_enu_m: Floats
    covariance_enu_m2: Floats
    used: Bools  # (epochs, satellites): its code was accepted
    carried: Bools  # (epochs, satellites): its carrier takes part, whatever became of its code


class FirstFix:
    def __init__(self, navigation: Navigation, mask_deg: float) -> None:
        self._navigation, self._mask_rad = navigation, np.radians(mask_deg)
        self._intervals, self._noise, self._doubt = Intervals(), Memory(), Memory()
        self._start_m: Floats = np.zeros(3)

    def solve(self, tracks: Tracks, matched: Matched | None, sky: CorrectedSky | None) -> Ranges:
        iod = matched.iod if matched else None
        states = sky.states if sky else at_transmission(self._navigation, tracks, iod)
        group_m = group_delay_m(states, tracks.code_m.shape[-1])
        # Corrections cancel a group delay; standalone, a band is of use only if we know it.
        corrected_m = tracks.code_m + (matched.code_m - zeroed(group_m) if matched else -group_m)
        lead = lead_band(corrected_m)
        pseudorange_m = pick(corrected_m, lead) + SPEED_OF_LIGHT_M_PER_S * states.clock_s
        clocks = clock_columns(tracks.system * group_m.shape[-1] + lead, known(pseudorange_m))
        ecef_m = locate(states.position_m, pseudorange_m, clocks, self._start_m)
        # Where the last block ended saves the next one four iterations, and changes no result.
        on_earth = abs(math.hypot(*ecef_m[-1]) - SEMI_MAJOR_AXIS_M) < 100e3
        self._start_m = ecef_m[-1] if on_earth else np.zeros(3)

        # Only now can the mask, the atmosphere and the weights be known. A gross fault may have
        # dragged `ecef_m` far off: then model again, from where its exclusion leads.
        for _ in range(MAX_REMODELS):
            ranges = self._model(tracks, matched, sky, states, ecef_m, clocks, lead)
            result, noise_m2, other_m2 = _fit(ranges)
            found = (result.redundancy >= 0) & some(result.weight > 0)
            step_m = np.where(found[:, None], result.step[:, :3], np.nan)
            fix_m = ecef_m + (step_m[:, None] @ ranges.view.axes)[:, 0]
            far = total(step_m**2) > LINEAR_WITHIN_M**2
            if not far.any():
                break
            ecef_m = np.where(far[:, None], fix_m, ecef_m)
        fix_m[far] = np.nan

        interval_s = self._intervals(tracks.time_ns)
        scale = self._scale(interval_s, result, noise_m2, other_m2)
        limit_m2 = FAULT_SIGMAS**2 * (np.maximum(scale, 1)[:, None] * noise_m2 + other_m2)
        suspect = (result.weight == 0) & (result.residual**2 > limit_m2)
        gross = result.residual**2 > noise.GROSS_M**2 + FAULT_SIGMAS**2 * other_m2
        gross &= (count(gross) < result.redundancy)[:, None]
        suspect |= gross
        # After many exclusions, the few ranges that still agree may do so by chance.
        dropped, squares = count(known(result.residual) & (result.weight == 0)), result.squares
        agreed = (result.redundancy >= 3 + 2 * dropped) & (squares < 4 * result.redundancy)
        unresolved = (result.redundancy == 1) & (squares > FAULT_SIGMAS**2)
        keep = np.where(known(result.residual), np.exp(-interval_s / DOUBT_WINDOW_S)[:, None], 0)
        doubt = self._doubt.accumulate(keep, (1 - keep) * suspect, tracks.satellites)
        moved_m = ranges.gradient @ np.where(far[:, None], np.nan, step_m)[..., None]
        return replace(
            ranges,
            ecef_m=fix_m,
            interval_s=interval_s,
            scale=scale,
            agreed=agreed,
            discord=np.where(unresolved, squares, 1),
            suspect=suspect,
            gross=gross,
            doubt=doubt,
            code_m=ranges.code_m - moved_m,
            phase_m=ranges.phase_m - moved_m,
        )

    def _scale(self, interval_s: Floats, result: Fit, noise_m2: Floats, other_m2: Floats) -> Floats:
        """How noisy this receiver and this site are, from the residuals of the last minutes.

        A variance component (Helmert): each range counts by the square of the share that noise
        has in its variance, so that a poor ionosphere is not blamed on the receiver.
        """
        share = noise_m2 / (noise_m2 + other_m2)
        seen = np.maximum(count(known(result.residual)), 1)
        spare = np.maximum(result.redundancy + seen - count(result.weight > 0), 0)
        squares = result.residual**2 / (noise_m2 + other_m2)
        # A lone fault must not pass for noise: cap it by the epoch's own median.
        squares = np.minimum(squares, 30 * median(squares)[:, None])
        expected = (spare / seen)[:, None]
        excess = total(zeroed(share * (squares - expected) * (expected > 0)))
        evidence = total(zeroed(share**2 * expected * known(squares)))
        fresh = np.minimum(interval_s / noise.CODE_MEMORY_S, 1)[:, None]
        keep = np.exp(-interval_s / SCALE_WINDOW_S)[:, None]
        sums = self._noise.accumulate(keep, np.array([excess, evidence]).T * fresh)
        return np.maximum(1 + sums[:, 0] / (sums[:, 1] + SCALE_PRIOR_SAMPLES), LEAST_SCALE)

    def _model(
        self,
        tracks: Tracks,
        matched: Matched | None,
        sky: CorrectedSky | None,
        states: SatelliteStates,
        ecef_m: Floats,
        clocks: Floats,
        lead: Ints,
    ) -> Ranges:
        view = view_from(ecef_m, tracks.time_ns, states, self._navigation)
        if sky:
            view = sky.refine(view, ecef_m, tracks.time_ns)
        range_m = np.where(view.elevation_rad >= self._mask_rad, view.range_m, np.nan)[..., None]
        code_delay_m, phase_delay_m = view.delays_m(tracks.dispersion)
        group_m = group_delay_m(states, tracks.code_m.shape[-1])
        code_m = tracks.code_m - range_m - code_delay_m - zeroed(group_m)
        phase_m = tracks.phase_m - range_m - phase_delay_m
        bias_m2 = noise.code_bias_m2(tracks)[:, None]
        differenced: Bools = np.zeros(len(ecef_m), bool)

        if matched:
            # The corrections hold the base's atmosphere; the model supplies only the difference.
            placed = known(matched.base_ecef_m[:, 0])
            base_m = np.where(placed[:, None], matched.base_ecef_m, ecef_m)
            at_base = view_from(base_m, tracks.time_ns, states, self._navigation)
            code_delay_m, phase_delay_m = at_base.delays_m(tracks.dispersion)
            correction_m, correction_m2 = matched.code_m + code_delay_m, matched.variance_m2
            difference_m = phase_m + matched.phase_m + phase_delay_m
            differenced = some(known(difference_m), (1, 2))
            phase_m[differenced] = difference_m[differenced]
            baseline_m = matched.detour_m + np.where(
                placed, np.sqrt(total((base_m - ecef_m) ** 2)), UNKNOWN_BASELINE_M
            )
            bias_m2, ageing_m = bias_m2 + matched.bias_m2, noise.ageing_m(np.abs(matched.age_s))
        else:
            correction_m, correction_m2 = 0 * group_m, np.zeros_like(group_m)
            baseline_m = np.full(len(ecef_m), np.inf)
            bias_m2 = bias_m2 + (sky.bias_m2 if sky else noise.GROUP_DELAY_M**2) + correction_m2
            ageing_m = sky.ageing_m if sky else np.zeros(lead.shape)
        ionosphere_sigma_m = noise.ionosphere_sigma_m(view, baseline_m)

        return Ranges(
            differential=matched is not None,
            states=states,
            view=view,
            ecef_m=ecef_m,
            interval_s=np.zeros(len(ecef_m)),
            baseline_m=baseline_m,
            scale=np.ones(len(ecef_m)),
            agreed=np.zeros(len(ecef_m), bool),
            discord=np.ones(len(ecef_m)),
            differenced=differenced,
            design=np.concatenate([view.gradient, clocks], axis=-1),
            lead=lead,
            suspect=np.zeros(lead.shape, bool),
            gross=np.zeros(lead.shape, bool),
            doubt=np.zeros(lead.shape),
            shape=noise.shape(tracks, view),
            ionosphere_sigma_m=sky.narrow(ionosphere_sigma_m, view) if sky else ionosphere_sigma_m,
            own_share=sky.own_share if sky else noise.OWN_SHARE,
            scale_share=sky.scale_share if sky else 1.0,
            troposphere_sigma_m=noise.troposphere_sigma_m(view, baseline_m),
            ageing_m=ageing_m,
            code_m=code_m,
            phase_m=phase_m,
            code_correction_m=correction_m,
            correction_m2=correction_m2,
            bias_m2=bias_m2,
        )


def _fit(ranges: Ranges) -> tuple[Fit, Floats, Floats]:
    """The lead band's fit, with the two parts of its variance: noise, and all the rest."""
    noise_m2 = pick(ranges.code_m2 + ranges.correction_m2, ranges.lead)
    other_m2 = pick(ranges.bias_m2, ranges.lead) + ranges.common_m2 + ranges.ionosphere_sigma_m**2
    misfit_m = pick(ranges.centred(ranges.code_m + ranges.code_correction_m), ranges.lead)
    return fit_robustly(ranges.design, misfit_m, 1 / (noise_m2 + other_m2)), noise_m2, other_m2
