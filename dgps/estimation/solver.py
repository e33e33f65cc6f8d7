"""From a block of grid to fixes: a first fix from raw code, refined with the carrier."""

from dataclasses import replace

import numpy as np

from dgps.arrays import Bools, anywhere, everywhere, known, some_in_epoch, zeroed
from dgps.estimation import noise
from dgps.estimation.carrier import CarrierSmoother
from dgps.estimation.combination import BandCombiner
from dgps.estimation.corrections.hatch import HatchFilter
from dgps.estimation.corrections.matching import Matched
from dgps.estimation.corrections.slips import Changes, SlipDetector
from dgps.estimation.corrections.state_space import CorrectedSky
from dgps.estimation.fixes import describe_fixes
from dgps.estimation.least_squares import fit_robustly
from dgps.estimation.options import Options
from dgps.estimation.ranges import Estimate, FirstFix, Ranges
from dgps.estimation.signal_grid import SignalGrid
from dgps.estimation.static import Averager
from dgps.navigation import Navigation
from dgps.solutions import Solutions


class Solver:
    """One kind of fix, standalone or corrected, for blocks of epochs in order."""

    def __init__(self, navigation: Navigation, options: Options) -> None:
        self._options = options
        self._first_fix = FirstFix(navigation, options.mask_deg)
        self._continuity, self._carrier = SlipDetector(), CarrierSmoother()
        self._smoother, self._combiner = HatchFilter(), BandCombiner()
        self._averager = Averager() if options.static else None

    def solve(
        self, grid: SignalGrid, matched: Matched | None = None, sky: CorrectedSky | None = None
    ) -> Solutions:
        """With a base's corrections, with state-space ones, or with neither."""
        ranges = self._first_fix.solve(grid, matched, sky)
        changes = self._follow(grid, ranges, matched, sky) if self._options.smoothing else None

        estimate = self._refine(grid, ranges, changes)
        fixes = describe_fixes(grid, ranges, matched, estimate)
        if sky:
            sky.mark(fixes)
        if self._averager:
            self._averager.average(fixes)
        return fixes

    def _refine(self, grid: SignalGrid, ranges: Ranges, changes: Changes | None) -> Estimate:
        every = np.ones(len(grid.time_ns), bool)
        if changes is None:
            return self._from_code(grid, ranges, None, every)
        if ranges.differential:
            # A correction of the code alone has the wrong ionosphere for the carrier. Then each
            # range is smoothed by itself, as the base has smoothed its correction.
            filtered = ranges.differenced
            if everywhere(filtered):
                return self._carrier.estimate(grid, ranges, changes, every)
            estimate = self._from_code(grid, ranges, changes, ~filtered)
        else:
            # A fault that passed for ionosphere on one band shows when the bands are combined.
            filtered = some_in_epoch(known(ranges.phase_m))
            estimate = self._from_code(grid, ranges, None, every)
            ranges = replace(ranges, suspect=~estimate.used)
        if anywhere(filtered):
            better = self._carrier.estimate(grid, ranges, changes, filtered)
            for whole, part in zip(estimate, better, strict=True):
                whole[filtered] = part[filtered]
        return estimate

    def _follow(
        self, grid: SignalGrid, ranges: Ranges, matched: Matched | None, sky: CorrectedSky | None
    ) -> Changes:
        iod, arc = np.zeros(ranges.lead.shape, int), matched.arc if matched else 0
        unshared, ageing_m = noise.weather_share(ranges.baseline_m), zeroed(ranges.ageing_m)
        if anywhere(alone := ~ranges.differenced):
            arc, unshared[alone] = arc * ranges.differenced[:, None, None], 1.0
            if not sky:  # nothing corrects the carrier, so a new ephemeris shows in it
                iod[alone], ageing_m[alone] = ranges.states.iod[alone], 0.0
        return self._continuity.follow(
            grid,
            ranges.interval_s,
            ranges.phase_m,
            gradient=ranges.gradient,
            shape=ranges.shape,
            iod=iod,
            arc=arc,
            unshared=unshared,
            ageing_m=ageing_m,
        )

    def _from_code(
        self, grid: SignalGrid, ranges: Ranges, changes: Changes | None, epochs: Bools
    ) -> Estimate:
        code_m, noise_m2 = ranges.code_m, noise.code_m2(ranges.shape)
        if changes:
            code_m, noise_m2 = self._smoother.smooth(
                grid, ranges.interval_s, code_m, changes, ranges.shape
            )
        code_m = ranges.centred(code_m + ranges.code_correction_m)
        code_m[~epochs] = np.nan
        noise_m2 = ranges.scale[:, None, None] * (noise_m2 + ranges.correction_m2)
        range_m, variance_m2 = self._combiner.combine(
            grid,
            ranges.interval_s,
            code_m,
            noise_m2 + ranges.bias_m2,
            ranges.ionosphere_sigma_m * ranges.own_share,
            ranges.lead,
            ~ranges.suspect,
        )
        weight = ~ranges.gross / (variance_m2 + ranges.common_m2)
        result = fit_robustly(ranges.design, range_m, weight, ranges.doubt)
        # What exclusion could not mend must show in the sigmas.
        discord = np.maximum(result.squares / np.maximum(result.redundancy, 1), 1)
        covariance_m2 = result.covariance[:, :3, :3] * discord[:, None, None]
        used = result.weight > 0
        return Estimate(result.step[:, :3], covariance_m2, used, np.zeros_like(used))
