"""Simulated travelling waves over a baseline of 40 km."""

from dataclasses import replace

import numpy as np
import pytest

from dgps.estimation.filter.step import Filter
from dgps.estimation.merging import blocks_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.gpstime import SECOND_NS
from dgps.signals import L1_HZ, SPEED_OF_LIGHT_M_PER_S, frequency_hz
from dgps.simulation import Receiver, Sky
from tests.pairs import simulated

BASE = Receiver("BASE")
PERIOD_S = 1000


def activity(waves_m=0.0, turns=0.0):
    def disturb(block):
        angle = 2 * np.pi * (block.time_ns[block.epoch] // SECOND_NS % PERIOD_S) / PERIOD_S
        hz = frequency_hz(block.satellite, block.signal, block.glonass_channel)
        delay_m = waves_m * np.sin(angle + 2.4 * block.satellite) * (L1_HZ / hz) ** 2
        cycles = turns * np.sin(angle) - delay_m * hz / SPEED_OF_LIGHT_M_PER_S
        return replace(
            block, code_m=block.code_m + delay_m, phase_cycles=block.phase_cycles + cycles
        )

    both = simulated(Sky("GE"), BASE, BASE.neighbour("ROVER", 40e3, 0), 1800, 10).edit(disturb)
    rover, meter = Rover(both.navigation(), Options(), BASE.ecef_m), Filter(Options())
    for block in blocks_in_step(rover, both.rover, both.base):
        for ranges in rover.ranges(block):
            meter.run(ranges)
    return meter.epoch.activity


def test_waves_raise_the_activity_with_the_square_of_their_size():
    quiet, mild, strong = activity(), activity(0.04), activity(0.08)
    assert mild > 2 * quiet
    assert strong / mild == pytest.approx(4, rel=0.4)


def test_an_antenna_that_turns_is_not_taken_for_the_ionosphere():
    assert activity(turns=1) == pytest.approx(activity(), rel=0.2)
