from dataclasses import replace

import numpy as np
import pytest

from dgps.corrections import RangeCorrections
from dgps.gpstime import SECOND_NS
from dgps.observations import Observations, Station
from dgps.signals import SIGNALS_PER_BAND, signal_id
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Mode, Reason
from tests.pairs import (
    BELL,
    CARDEDEU,
    FOREST,
    GEONET,
    NAGOYA,
    ONE_MINUTE,
    STROMLO,
    ZEGVELD,
    Pair,
    pair,
)


def ranges(both, edit):
    """The pair through RTCM 2.3, with each correction message edited, or dropped by None."""
    both = both.through_rtcm2(systems="G")
    events = [edit(e) if isinstance(e, RangeCorrections) else e for e in both.base]
    return replace(both, base=[event for event in events if event is not None])


@pytest.mark.parametrize("path", ["observations", "rtcm2", "standalone", "code"])
@pytest.mark.parametrize("name", [CARDEDEU, ONE_MINUTE, GEONET, BELL, FOREST, STROMLO])
def test_live_blocks_of_one_and_batch_agree_to_a_millimetre(name, path):
    results = []
    for block in (1, 1000):
        both = pair(name).first(100, block)
        both = both.through_rtcm2(systems="GR") if path == "rtcm2" else both
        results.append(both.solve(standalone=path == "standalone", smoothing=path != "code"))
    live, batch = results
    assert (live.mode != Mode.NONE).mean() > 0.9
    assert (live.mode == batch.mode).all()
    assert (live.carrier == batch.carrier).all()
    for column in ("ecef_m", "clock_m", "sigma_enu_m"):
        np.testing.assert_allclose(getattr(live, column), getattr(batch, column), 0, 1e-3)


@pytest.mark.parametrize("name", [CARDEDEU, ONE_MINUTE])
def test_no_fix_uses_a_later_observation(name):
    short, long = (pair(name).first(count).solve() for count in (30, 200))
    np.testing.assert_allclose(short.ecef_m, long.ecef_m[:30], 0, 1e-5)
    assert (short.carrier == long.carrier[:30]).all()


@pytest.mark.parametrize("rtcm2", [False, True])
def test_past_the_maximum_age_the_rover_falls_back_and_says_why(rtcm2):
    both = pair(CARDEDEU).first(120)
    start_ns = both.time_ns[0]

    def middle(block):
        return block.select_epochs(abs(block.time_ns - start_ns - 20 * SECOND_NS) <= 10 * SECOND_NS)

    both = both.edit(base=middle)
    fixes = (both.through_rtcm2(systems="G") if rtcm2 else both).solve(systems="G")
    assert (fixes.reason[:10] == Reason.NO_CORRECTIONS).all()
    assert (fixes.mode[10:91] == Mode.DGPS).all()
    assert (fixes.reason[91:] == Reason.CORRECTIONS_TOO_OLD).all()
    assert (fixes.mode[91:] == Mode.SINGLE).all()
    assert fixes.age_s[90] == pytest.approx(60)


def test_a_satellite_without_a_correction_is_left_out():
    def without_first(message):
        return replace(message, prc_m=np.where(message.satellite == barred, np.nan, message.prc_m))

    both = pair(ONE_MINUTE).first(20)
    clean = ranges(both, lambda message: message).solve(systems="G")
    barred = clean.satellites[clean.used[0]][0]
    fixes = ranges(both, without_first).solve(systems="G")
    assert (fixes.mode == Mode.DGPS).all()
    assert (fixes.used == clean.used & (clean.satellites != barred)).all()


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (lambda m: replace(m, iod=(m.iod + 101) % 256), Reason.TOO_FEW_CORRECTED),
        (lambda m: replace(m, healthy=False), Reason.STATION_UNHEALTHY),
    ],
)
def test_corrections_for_other_ephemerides_or_from_a_sick_base_are_not_used(edit, reason):
    fixes = ranges(pair(ONE_MINUTE).first(20), edit).solve(systems="G")
    assert (fixes.mode == Mode.SINGLE).all()
    assert (fixes.reason == reason).all()


def test_type_9_subsets_are_merged():
    def subset(message):
        part = slice(round(message.time_ns / SECOND_NS) % 3, None, 3)
        columns = "satellite", "prc_m", "rrc_m_per_s", "iod", "udre_m"
        return replace(message, partial=True, **{n: getattr(message, n)[part] for n in columns})

    both = pair(ONE_MINUTE)
    whole, merged = (ranges(both, edit).solve(systems="G") for edit in (lambda m: m, subset))
    assert (merged.used[3:] == whole.used[3:]).all()
    assert np.abs(merged.ecef_m - whole.ecef_m)[20:].max() < 0.3


def test_receivers_that_prefer_different_signals_meet_on_one_that_both_have():
    def without_p_code(block):
        return block.select_rows(block.signal != signal_id("2W"))

    def bias_p_code(block):  # as a satellite's own delay between its two L2 signals would
        bias_m = (block.signal == signal_id("2W")) * (block.satellite % 5) * 0.4
        return replace(block, code_m=block.code_m + bias_m)

    both = pair(ONE_MINUTE).first(30).edit(rover=without_p_code)
    plain, biased = (each.solve(systems="G") for each in (both, both.edit(base=bias_p_code)))
    np.testing.assert_allclose(plain.ecef_m, biased.ecef_m, 0, 1e-3)


def test_a_receiver_without_the_first_band_still_solves():
    both = pair(NAGOYA).first(30)
    both = both.edit(lambda block: block.select_rows(block.signal // SIGNALS_PER_BAND != 2))
    assert both.rms_m(both.solve(systems="C")) < 1


def test_a_receiver_without_carrier_or_with_empty_epochs_still_solves():
    def code_with_gaps(block):
        block = block.select_rows(block.epoch % 10 != 5)
        return replace(block, phase_cycles=block.phase_cycles * np.nan)

    for block in (1, 1000):
        both = pair(ZEGVELD).first(40).edit(code_with_gaps).first(40, block)
        fixes = both.solve(systems="G")
        assert list(np.flatnonzero(fixes.mode != Mode.DGPS)) == [5, 15, 25, 35]
        assert both.rms_m(fixes) < 0.8


def test_a_change_of_station_restarts_the_filter():
    sky, first = Sky(seed=3), Receiver("ONE")
    second, rover = first.neighbour("TWO", east_m=4000), first.neighbour("ROVER", east_m=1000)
    events = []
    for number, (station, epochs) in enumerate([(first, slice(60)), (second, slice(60, None))]):
        events.append(Station(station_id=number, antenna_ecef_m=tuple(station.ecef_m)))
        heard = [e for e in simulate(sky, station, duration_s=120) if isinstance(e, Observations)]
        events.append(Observations.concatenate(heard)[epochs])
    facts = {"base_ecef": None, "truth_ecef": rover.ecef_m}
    both = Pair("simulated", facts, list(simulate(sky, rover, duration_s=120)), events, [])
    fixes = both.solve()
    assert list(fixes.station_id[59:61]) == [0, 1]
    assert fixes.sigma_enu_m[60, 0] > fixes.sigma_enu_m[59, 0]
    assert both.rms_m(fixes) < 1.5


def test_the_troposphere_between_two_heights_is_accounted_for():
    sky, base = Sky(seed=4), Receiver("VALLEY")
    rover = base.neighbour("PEAK", east_m=3000, up_m=1500)
    heard = (list(simulate(sky, each, duration_s=600)) for each in (rover, base))
    both = Pair("simulated", {"base_ecef": base.ecef_m, "truth_ecef": rover.ecef_m}, *heard, [])
    for path in (both, both.through_rtcm2(systems="G")):
        assert abs(np.mean(path.errors_enu_m(path.solve())[300:, 2])) < 0.5  # 1.5 m if it is not
