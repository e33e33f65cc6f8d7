"""The first fix of each epoch, from raw code, and every range's misfit at that point."""

from dataclasses import dataclass

import numpy as np

from dgps.arrays import Bools, Floats, Ints, known, pick, zeroed
from dgps.estimation import noise
from dgps.estimation.least_squares import Fit, clock_columns, fit_robustly, locate
from dgps.estimation.matching import Matched
from dgps.estimation.model import View, at_transmission, group_delay_m, view_from
from dgps.estimation.tracks import Tracks, lead_band
from dgps.navigation import Navigation
from dgps.orbits.states import SatelliteStates
from dgps.signals import SPEED_OF_LIGHT_M_PER_S

LINEAR_WITHIN_M = 30.0  # over such a step, ranges stray from their gradients by under 0.1 mm
MAX_REMODELS = 4
UNKNOWN_BASELINE_M = 50e3  # until the base has said where it is


@dataclass(frozen=True, slots=True, eq=False)
class Ranges:
    """Observed minus predicted at `ecef_m`, with the rover's clock still in it.

    Arrays are (epochs, satellites, bands) unless noted, and NaN below the mask. Standalone, the
    corrections are 0.
    """

    states: SatelliteStates
    view: View
    ecef_m: Floats  # (epochs, 3); NaN where no fix was found
    first_fit: Fit
    design: Floats  # (epochs, satellites, 3 + clocks)
    lead: Ints  # (epochs, satellites) the band of the first fix
    shape: Floats  # (epochs, satellites) see `noise.shape`
    baseline_m: Floats  # (epochs,); ∞ standalone
    code_m: Floats
    phase_m: Floats
    code_correction_m: Floats  # less the base's modelled atmosphere; NaN bars the range
    phase_correction_m: Floats
    correction_m2: Floats  # the noise of `code_correction_m`
    bias_m2: Floats
    ionosphere_sigma_m: Floats  # (epochs, satellites)
    troposphere_sigma_m: Floats  # (epochs, satellites)
    common_m2: Floats  # (epochs, satellites) orbit, clock, troposphere and age: alike on all bands

    @property
    def clocks(self) -> Floats:
        return self.design[..., 3:]

    @property
    def suspect(self) -> Bools:
        """(epochs, satellites): excluded from the first fix."""
        return known(self.first_fit.residual) & (self.first_fit.weight == 0)


def first_fix(
    navigation: Navigation, tracks: Tracks, matched: Matched | None, mask_deg: float
) -> Ranges:
    states = at_transmission(navigation, tracks, matched.iod if matched else None)
    group_m = group_delay_m(states, tracks.code_m.shape[-1])
    observed_m = tracks.code_m - zeroed(group_m)
    # Corrections cancel a group delay; standalone, a band is of use only if we know it.
    corrected_m = observed_m + (matched.code_m if matched else 0 * group_m)
    lead = lead_band(corrected_m)
    pseudorange_m = pick(corrected_m, lead) + SPEED_OF_LIGHT_M_PER_S * states.clock_s
    clocks = clock_columns(tracks.system * group_m.shape[-1] + lead, known(pseudorange_m))
    ecef_m, clock_m = locate(states.position_m, pseudorange_m, clocks)

    for remodel in range(MAX_REMODELS + 1):
        ranges = _model(
            navigation, tracks, matched, states, ecef_m, clock_m, clocks, lead, mask_deg
        )
        far = np.linalg.norm(ranges.ecef_m - ecef_m, axis=1) > LINEAR_WITHIN_M
        if not far.any() or remodel == MAX_REMODELS:
            break
        ecef_m[far] = ranges.ecef_m[far]
        clock_m[far] += ranges.first_fit.step[far, 3:]
    ranges.ecef_m[far] = np.nan
    return ranges


def _model(
    navigation: Navigation,
    tracks: Tracks,
    matched: Matched | None,
    states: SatelliteStates,
    ecef_m: Floats,
    clock_m: Floats,
    clocks: Floats,
    lead: Ints,
    mask_deg: float,
) -> Ranges:
    view = view_from(ecef_m, tracks.time_ns, states, navigation)
    range_m = np.where(view.elevation_rad >= np.radians(mask_deg), view.range_m, np.nan)[..., None]
    code_delay_m, phase_delay_m = view.delays_m(tracks.dispersion)
    group_m = group_delay_m(states, tracks.code_m.shape[-1])
    code_m = tracks.code_m - range_m - code_delay_m - zeroed(group_m)
    phase_m = tracks.phase_m - range_m - phase_delay_m

    bias_m2 = np.broadcast_to(noise.code_bias_m2(tracks)[:, None], code_m.shape)
    if matched:
        # The corrections hold the base's atmosphere; the model supplies only the difference.
        placed = known(matched.base_ecef_m[:, 0])
        base_m = np.where(placed[:, None], matched.base_ecef_m, ecef_m)
        at_base = view_from(base_m, tracks.time_ns, states, navigation)
        code_delay_m, phase_delay_m = at_base.delays_m(tracks.dispersion)
        code_correction_m = matched.code_m + code_delay_m
        phase_correction_m = matched.phase_m + phase_delay_m
        baseline_m = np.where(placed, np.linalg.norm(base_m - ecef_m, axis=1), UNKNOWN_BASELINE_M)
        correction_m2, bias_m2 = matched.variance_m2, bias_m2 + matched.bias_m2
        ageing_m = noise.ageing_m(matched.age_s)
    else:
        code_correction_m, phase_correction_m = 0 * group_m, np.full_like(group_m, np.nan)
        baseline_m = np.full(len(ecef_m), np.inf)
        correction_m2, ageing_m = np.zeros_like(group_m), np.zeros(1)
        bias_m2 = bias_m2 + noise.GROUP_DELAY_M**2

    shape = noise.shape(tracks, view)
    ionosphere_m = noise.ionosphere_sigma_m(view, baseline_m)
    troposphere_m = noise.troposphere_sigma_m(view, baseline_m)
    common_m2 = (
        (states.sigma_m * noise.orbit_share(baseline_m)) ** 2 + troposphere_m**2 + ageing_m**2
    )
    variance_m2 = noise.CODE_M**2 * shape + pick(correction_m2 + bias_m2, lead)
    design = np.concatenate([view.gradient, clocks], axis=-1)
    misfit_m = pick(code_m + code_correction_m, lead) - (clocks @ clock_m[..., None])[..., 0]
    result = fit_robustly(design, misfit_m, 1 / (variance_m2 + common_m2 + ionosphere_m**2))

    step_m = np.where((result.redundancy >= 0)[:, None], result.step[:, :3], np.nan)
    step_m[~result.weight.any(axis=1)] = np.nan
    moved_m = design[..., :3] @ zeroed(step_m)[..., None]
    return Ranges(
        states=states,
        view=view,
        ecef_m=ecef_m + (step_m[:, None] @ view.axes)[:, 0],
        first_fit=result,
        design=design,
        lead=lead,
        shape=shape,
        baseline_m=baseline_m,
        code_m=code_m - moved_m,
        phase_m=phase_m - moved_m,
        code_correction_m=code_correction_m,
        phase_correction_m=phase_correction_m,
        correction_m2=correction_m2,
        bias_m2=bias_m2,
        ionosphere_sigma_m=ionosphere_m,
        troposphere_sigma_m=troposphere_m,
        common_m2=common_m2,
    )
