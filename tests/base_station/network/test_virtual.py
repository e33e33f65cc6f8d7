"""The virtual stations' bytes, from a simulated network."""

from dataclasses import replace

import numpy as np
import pytest

from base_station.network.vrs import Kind
from dgps.corrections import RangeCorrections
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.formats.stream import StreamDecoder
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import signal_id
from dgps.simulation import Errors, Sky, circle, simulate
from dgps.solutions import Carrier, Mode, Solutions
from tests.base_station.network.support import (
    CENTRE,
    SKY,
    STATIONS,
    Simulated,
    observed,
    positions_m,
    rms_m,
)
from tests.bases import as_rtcm3
from tests.in_process import dgps
from tests.processes import read_rows
from tests.receiver_support import only
from tests.rtcm_support import column, drain, parsed

ROVER = CENTRE.neighbour("ROVER", 10e3, 5e3)
QUIET = Sky(seed=5, errors=Errors(multipath=False, noise=False))


def decoded(stream):
    return drain(StreamDecoder(SKY.start_ns), stream)


def error_m(receiver, events, sky=SKY, **options):
    navigation, epochs = observed(receiver, sky=sky)
    rover = Rover(navigation, Options(**options))
    fixes = Solutions.concatenate(list(solve_in_step(rover, [epochs], events)))
    assert (fixes.mode == Mode.DGPS).all()
    return rms_m(fixes.ecef_m, receiver.ecef_m)


@pytest.mark.parametrize("kind", Kind)
def test_in_a_perfect_world_a_rover_on_a_mountain_is_found(kind):
    sky, high = Sky("GE", errors=Errors.only()), ROVER.neighbour("HIGH", up_m=2000)
    stream = Simulated(sky=sky).stream(kind, high.ecef_m)
    assert error_m(high, decoded(stream), sky) < 0.03


def test_the_network_removes_what_one_base_leaves():
    events = decoded(Simulated(sky=QUIET).stream(Kind.CODE, ROVER.ecef_m))
    nearest = [STATIONS[0].station, observed(STATIONS[0], sky=QUIET)[1]]
    options = {"single_frequency": True, "smoothing": False}
    assert error_m(ROVER, events, QUIET, **options) < error_m(ROVER, nearest, QUIET, **options) / 2


@pytest.mark.parametrize("count", [1, 5])
def test_far_outside_or_with_one_station_a_rover_has_the_nearest_base(count):
    far, options = CENTRE.neighbour("FAR", 900e3, 400e3), {"smoothing": False}
    events = decoded(Simulated(STATIONS[:count], sky=QUIET).stream(Kind.CODE, far.ecef_m))
    nearest = [STATIONS[0].station, observed(STATIONS[0], sky=QUIET)[1]]
    expected_m = error_m(far, nearest, QUIET, single_frequency=True, **options)
    assert error_m(far, events, QUIET, single_frequency=True, **options) == pytest.approx(
        expected_m, rel=0.1
    )


@pytest.mark.parametrize("count", [1, len(STATIONS)])
def test_a_third_band_gets_a_phase_only_if_the_stations_around_all_track_it(count):
    network, l5 = Simulated(), signal_id("5Q")
    for name, block in list(network.epochs.items())[:count]:
        l2 = np.flatnonzero((block.satellite < 100) & (block.signal // 32 == 2))
        rows = np.sort(np.r_[np.arange(len(block.epoch)), l2])
        block, copy = block.select_rows(rows), np.diff(rows, prepend=-1) == 0
        block.signal[copy] = l5
        block.phase_cycles[copy] *= 115 / 120
        network.epochs[name] = block
    events = decoded(network.stream(Kind.CARRIER, ROVER.ecef_m))
    served = Observations.concatenate(only(Observations, events))
    third = (served.satellite < 100) & (served.signal == l5)
    assert third.any() and (served.flags & HALF_CYCLE)[np.isfinite(served.phase_cycles)].all()
    assert np.isfinite(served.phase_cycles[third]).any() == (count > 1)


def test_our_rover_never_fixes_on_a_virtual_carrier():
    navigation, epochs = observed(ROVER)
    events = decoded(Simulated().stream(Kind.CARRIER, ROVER.ecef_m))
    fixes = Solutions.concatenate(list(solve_in_step(Rover(navigation), [epochs], events)))
    assert (fixes.carrier[1:] == Carrier.FLOAT).all()


def test_pyrtcm_finds_a_virtual_station_with_no_carrier():
    stream = Simulated().stream(Kind.CODE, ROVER.ecef_m)
    first, physical, text = (parsed(stream, number)[0] for number in (1005, 1032, 1029))
    assert (first.DF003, first.DF141) == (7, 1) and "not for RTK" in text.DF140
    assert pytest.approx(ROVER.ecef_m, abs=70) == [first.DF025, first.DF026, first.DF027]
    assert pytest.approx(STATIONS[0].ecef_m) == [physical.DF025, physical.DF026, physical.DF027]
    epochs = parsed(stream, 1074)
    assert len(epochs) == 120
    assert {value for each in epochs for value in column(each, "DF401")} == {-(2**21) * 2**-29}


def test_the_carrier_is_marked_as_unfit_for_fixing():
    epochs = parsed(Simulated().stream(Kind.CARRIER, ROVER.ecef_m), 1074)
    assert {value for each in epochs for value in column(each, "DF420")} == {1}


def coming_and_going():
    network = Simulated()
    network.silence("NE", slice(30, 60))
    network.silence("SE", slice(45, None))
    network.move(STATIONS[1], 90, east_m=20)
    return network


def test_corrections_take_no_step_as_stations_come_and_go():
    sets = only(RangeCorrections, decoded(coming_and_going().stream(Kind.RANGES, ROVER.ecef_m)))
    assert len(sets) == 120
    lasting = list(set.intersection(*(set(each.satellite) for each in sets)))
    prc_m = np.array([each.prc_m[np.isin(each.satellite, lasting)] for each in sets])
    changes = np.array([30, 45, 60, 90])
    step_m = prc_m[changes] - prc_m[changes - 1]
    # Three steps of RTCM 2.3. Without the handover it is nine.
    assert np.abs(step_m - np.median(step_m, axis=1, keepdims=True)).max() < 0.061


def test_the_carrier_keeps_its_lock_as_stations_come_and_go():
    events, steady = (
        decoded(each.stream(Kind.CARRIER, ROVER.ecef_m))
        for each in (coming_and_going(), Simulated())
    )
    epochs = Observations.concatenate(only(Observations, events))
    lasting = np.bincount(epochs.satellite)[epochs.satellite] == 2 * 120
    assert (
        lasting.mean() > 0.8 and not (epochs.flags[lasting & (epochs.epoch > 0)] & LOST_LOCK).any()
    )
    assert error_m(ROVER, events) < 1.2 * error_m(ROVER, steady)


def test_live_blocks_give_what_one_large_block_gives():
    live, whole = (
        Observations.concatenate(
            only(Observations, decoded(coming_and_going().stream(Kind.CARRIER, ROVER.ecef_m, size)))
        )
        for size in (1, 1000)
    )
    assert np.array_equal(live.satellite, whole.satellite)
    assert np.array_equal(live.flags, whole.flags)
    assert np.abs(live.code_m - whole.code_m).max() < 0.02  # one step of MSM4
    np.testing.assert_allclose(live.phase_cycles, whole.phase_cycles, rtol=0, atol=0.005)


@pytest.mark.parametrize("method", ["vrs", "vrs-dgps"])
def test_a_car_is_handed_from_one_virtual_station_to_the_next(tmp_path, method):
    car = replace(ROVER, name="CAR", motion=circle(30e3, 40))
    for each in (car, *STATIONS):
        (tmp_path / each.name).write_bytes(as_rtcm3(list(simulate(SKY, each, 600, 5))))
    lines = [f"  {each.name}: {{input: {each.name}}}\n" for each in STATIONS]
    (tmp_path / "net.yaml").write_text("stations:\n" + "".join(lines))
    options = "--network", tmp_path / "net.yaml", "--method", method, "--date", "2024-05-15"
    dgps("solve", tmp_path / "CAR", *options, "--systems", "G", "-o", tmp_path / "track.csv")
    rows = read_rows(tmp_path / "track.csv")
    assert [row["mode"] for row in rows] == ["dgps"] * 120
    assert rms_m(positions_m(rows), car.position_at(np.arange(0.0, 600, 5))) < 0.4
