"""Whole cycles on real recordings: won soon, won again, and never claimed wrongly."""

from dataclasses import replace

import numpy as np
import pytest

from dgps.observations import HALF_CYCLE
from dgps.solutions import Carrier, Mode
from tests import disturbances as harm
from tests.pairs import FOREST, FUJISAWA, ONE_MINUTE, STREETS, STROMLO, pair

SHORT_BASELINES = ONE_MINUTE, STROMLO, FUJISAWA  # benchmarks/robustness.py does more


def test_a_standing_receiver_5_km_from_its_base_is_fixed_to_centimetres():
    both = pair(ONE_MINUTE)
    fixes = both.solve()
    assert (fixes.carrier[3:] == Carrier.FIXED).all()
    assert both.errors_m(fixes)[3:].max() < 0.05


def test_without_fixing_or_without_the_bases_carrier_nothing_is_called_fixed():
    both = pair(ONE_MINUTE)
    assert (both.solve(fixing=False).carrier == Carrier.FLOAT).all()
    for fixes in (both.through_rtcm2().solve(), both.solve(standalone=True)):
        assert (fixes.carrier == Carrier.NONE).all()


@pytest.mark.parametrize("name", SHORT_BASELINES)
def test_a_cold_start_is_rightly_fixed_within_3_s_in_the_median(name):
    starts_s = np.linspace(0, len(pair(name).time_ns) - 20, 5).round()
    parts = [pair(name).between(start_s, start_s + 10) for start_s in starts_s]
    assert np.median([harm.seconds_to_fix(part, part.solve()) for part in parts]) <= 3


@pytest.mark.parametrize("name", SHORT_BASELINES)
def test_after_45_s_without_corrections_the_fix_is_back_within_2_s(name):
    both = pair(name).between(0, 60)
    fixes = harm.outage(both, 10).solve()
    assert harm.seconds_to_fix(both, fixes, 10 + harm.OUTAGE_S) <= 2


@pytest.mark.parametrize("band", [None, 1], ids=["every band", "first band"])
@pytest.mark.parametrize("cycles", [1, 0.5])
@pytest.mark.parametrize("name", [ONE_MINUTE, FUJISAWA])
def test_an_unflagged_slip_leaves_no_fixed_epoch_over_10_cm_off(name, cycles, band):
    both = pair(name).between(0, 30)
    clean = both.solve()
    for turn, satellite in enumerate(clean.satellites[clean.used[15]][::3]):
        fixes = harm.slipped(both, ("rover", "base")[turn % 2], satellite, 15, cycles, band).solve()
        assert harm.worst_fixed_m(both, fixes) <= 0.1, satellite
        assert fixes.carrier[-1] == Carrier.FIXED, satellite


@pytest.mark.parametrize("end", ["rover", "base"])
def test_phases_that_may_be_half_a_cycle_off_are_never_fixed(end):
    def flag(block):
        return replace(block, flags=block.flags | HALF_CYCLE)

    fixes = pair(ONE_MINUTE).edit(**{end: flag}).solve()
    assert (fixes.mode == Mode.DGPS).all()
    assert (fixes.carrier != Carrier.FIXED).all()


@pytest.mark.parametrize("end", ["rover", "base"])
def test_a_few_flagged_half_cycles_do_not_spoil_the_fix_when_they_are_resolved(end):
    both = pair(ONE_MINUTE)

    def unresolved(block):
        rows = (block.satellite % 4 == 0) & (harm.seconds(both, block.time_ns)[block.epoch] < 30)
        phase_cycles, flags = block.phase_cycles + 0.5 * rows, block.flags | HALF_CYCLE * rows
        return replace(block, phase_cycles=phase_cycles, flags=flags)

    fixes = both.edit(**{end: unresolved}).solve()
    assert (fixes.carrier[10:] == Carrier.FIXED).all()
    assert harm.worst_fixed_m(both, fixes) < 0.05


@pytest.mark.parametrize("seed", range(5))
def test_ambiguities_that_are_not_whole_numbers_give_no_fix(seed):
    fractions = np.random.default_rng(seed).random((1000, 1000))

    def spoil(block):
        cycles = fractions[block.satellite, block.signal]
        return replace(block, phase_cycles=block.phase_cycles + cycles)

    assert (pair(ONE_MINUTE).edit(base=spoil).solve().carrier == Carrier.FLOAT).all()


@pytest.mark.parametrize(
    ("name", "span_s", "options"),
    [
        (STREETS, (100, 600), {}),
        (STREETS, (0, 600), {"systems": "GEC"}),
        (FOREST, (0, 900), {"single_frequency": True}),
    ],
)
def test_a_lucky_subset_among_reflections_is_not_called_fixed(name, span_s, options):
    both = pair(name).between(*span_s)
    fixes = both.solve(**options)
    assert (fixes.carrier == Carrier.FIXED).sum() > 10
    assert harm.worst_fixed_m(both, fixes) <= 0.3
