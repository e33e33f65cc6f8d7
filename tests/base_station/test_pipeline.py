import json
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from dgps.corrections import RangeCorrections
from dgps.ephemeris import Ephemeris, UtcOffset
from dgps.estimation.corrections.base import Base
from dgps.estimation.merging import solve_in_step
from dgps.estimation.rover import Rover
from dgps.events import Text
from dgps.geodesy import ecef_to_enu_m, ecef_to_geodetic, enu_to_ecef_m
from dgps.gpstime import HOUR_NS, SECOND_NS, WEEK_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Mode, Solutions
from tests.bases import IN_VIEW, Bench, mare, pair, split, with_range_error
from tests.pairs import BELL, STROMLO

BASE = Receiver("BASE", station_id=7)


def stromlo(count=80):
    """Ephemerides and a run of epochs, without the stream's own position."""
    events, ecef_m = pair(STROMLO)
    return (
        [e for e in events if isinstance(e, Ephemeris)],
        split(events)[1][200 : 200 + count],
        ecef_m,
    )


def rover_fixes(bench, format, block):
    navigation, own = split(pair(STROMLO, "rover")[0])
    own = own.select_epochs(np.isin(own.time_ns, block.time_ns))
    heard = bench.heard(format, block.time_ns[0])
    return Solutions.concatenate(list(solve_in_step(Rover(navigation), [own], heard)))


def sent_position(bench, block, format="rtcm3"):
    return bench.heard(format, block.time_ns[0], Station)[-1].antenna_ecef_m


@pytest.mark.parametrize("format", ["rtcm2", "rtcm3"])
def test_a_rover_is_corrected_by_either_stream(tmp_path, format):
    ephemerides, block, ecef_m = stromlo()
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([*ephemerides, block])
    fixes = rover_fixes(bench, format, block)
    assert (fixes.mode == Mode.DGPS).all() and bench.watch.healthy and not bench.alarms
    assert math.dist(fixes.ecef_m[-1], pair(STROMLO, "rover")[1]) < 1.5


def test_each_epoch_leaves_as_it_comes_and_blocks_change_no_correction(tmp_path):
    ephemerides, block, ecef_m = mare(30)
    whole, single = Bench(tmp_path, base_ecef=ecef_m), Bench(tmp_path, base_ecef=ecef_m)
    whole.feed([*ephemerides, block])
    single.feed(ephemerides)
    for n in range(len(block)):
        single.feed([block[n : n + 1]])
        assert len(single.sent["rtcm2"]) == n + 1
        assert (
            single.heard("rtcm3", block.time_ns[0], Observations)[-1].time_ns[-1]
            == block.time_ns[n]
        )
    assert b"".join(single.sent["rtcm2"]) == b"".join(whole.sent["rtcm2"])


@pytest.mark.parametrize("format", ["rtcm2", "rtcm3"])
def test_a_height_above_sea_level_alarms_and_the_rover_falls_back(tmp_path, format, caplog):
    ephemerides, block, ecef_m = stromlo()
    bench = Bench(tmp_path, base_ecef=tuple(enu_to_ecef_m((0, 0, -47), ecef_m)))
    bench.feed([*ephemerides, block])
    assert re.search(r"4[5-9] m from its stated position .* \+4\d up", bench.alarms["position"])
    assert "ellipsoidal" in caplog.text and not bench.watch.healthy
    assert (rover_fixes(bench, format, block).mode[15:] == Mode.SINGLE).all()
    if format == "rtcm3":
        assert bench.heard(format, block.time_ns[0], Text)[0].text.startswith("Not working")


def test_the_monitor_can_be_switched_off(tmp_path):
    ephemerides, block, ecef_m = mare(80)
    bench = Bench(tmp_path, base_ecef=tuple(enu_to_ecef_m((50, 0, 0), ecef_m)), integrity=False)
    bench.feed([*ephemerides, block])
    assert all(each.healthy for each in bench.heard("rtcm2", block.time_ns[0], RangeCorrections))


def test_a_faulty_satellite_is_withheld_from_both_streams(tmp_path):
    ephemerides, block, ecef_m = mare(30)
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([*ephemerides, with_range_error(block, IN_VIEW, 100, slice(10, None))])
    sets = [
        e
        for e in bench.heard("rtcm2", block.time_ns[0], RangeCorrections)
        if IN_VIEW in e.satellite
    ]
    assert [e.satellite[np.isnan(e.prc_m)].tolist() for e in sets] == [[]] * 10 + [[IN_VIEW]] * 20
    _, sent = split(bench.heard("rtcm3", block.time_ns[0]))
    assert len(sent) == 30 and sent.epoch[sent.satellite == IN_VIEW].max() == 9
    assert bench.alarms == {"satellite": "marked do-not-use: G07"} and bench.watch.healthy


def test_the_antenna_height_is_added_to_a_marker_and_never_to_ecef(tmp_path):
    ephemerides, block, ecef_m = mare(2)
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    marker = math.degrees(lat_rad), math.degrees(lon_rad), float(height_m)
    for position, up_m in ({"base_llh": marker}, 1.5), ({"base_ecef": ecef_m}, 0):
        bench = Bench(tmp_path, antenna_height=1.5, **position)
        bench.feed([Station(antenna_ecef_m=BASE.ecef_m), *ephemerides, block])
        for format, within_m in ("rtcm3", 2e-4), ("rtcm2", 0.01):
            enu_m = ecef_to_enu_m(sent_position(bench, block, format), ecef_m)
            assert enu_m == pytest.approx([0, 0, up_m], abs=within_m)


def test_the_streams_own_position_serves_with_a_notice_unless_it_is_absurd(tmp_path, caplog):
    ephemerides, block, ecef_m = mare(4)
    bench = Bench(tmp_path)
    bench.feed([Station(antenna_ecef_m=(1.0, 2.0, 3.0)), *ephemerides, block[:2]])
    assert not bench.sent["rtcm2"] and "below the Earth's surface" in caplog.text
    bench.feed([Station(station_id=2047, antenna_ecef_m=ecef_m), block[2:]])
    assert sent_position(bench, block) == ecef_m and "as the stream says" in caplog.text
    assert bench.heard("rtcm2", block.time_ns[0], RangeCorrections)[0].station_id == 1023
    assert not bench.settings.survey_path.exists()


def test_with_no_position_it_surveys_saves_and_reuses_the_result(tmp_path):
    ephemerides, block, ecef_m = mare(80)
    bench = Bench(tmp_path, survey_time=60)
    bench.feed([*ephemerides, block[:40]])
    assert bench.pipeline.position.status()["survey"]["duration_s"] == 39
    assert not bench.sent["rtcm2"] and not bench.watch.healthy
    bench.feed([block[40:61], block[61:]])
    saved = json.loads((tmp_path / "BASE.survey.json").read_text())
    assert math.dist(saved["ecef"], ecef_m) < 2 * saved["sigma_3d_m"] < 8
    assert bench.watch.healthy

    again = Bench(tmp_path)
    again.feed([Station(antenna_ecef_m=ecef_m), *ephemerides, block[:2]])
    for each in bench, again:
        assert sent_position(each, block) == pytest.approx(saved["ecef"], abs=1.5e-4)


def test_a_survey_that_cannot_be_saved_still_serves(tmp_path, caplog):
    ephemerides, block, _ = mare(10)
    bench = Bench(tmp_path, survey_time=5, survey=tmp_path / "absent" / "survey.json")
    bench.feed([*ephemerides, block[:7], block[7:]])
    assert bench.watch.healthy and "the survey is not saved" in caplog.text


def test_filed_ephemerides_are_sent_as_the_base_comes_to_use_them(tmp_path):
    events, ecef_m = pair(BELL)
    navigation, block = split(events)
    bench, rovers = Bench(tmp_path, navigation, base_ecef=ecef_m), Navigation()
    for start in range(0, 360, 4):
        for sent in bench.sent.values():
            sent.clear()
        now_ns = block.time_ns[start]
        bench.feed([block[start : start + 4]])
        for each in bench.heard("rtcm3", now_ns, Ephemeris):
            assert abs(each.toe_ns - now_ns) < 3 * HOUR_NS
            rovers.add(each)
        for each in bench.heard("rtcm2", now_ns, RangeCorrections):
            time_ns = np.full(len(each.iod), each.time_ns)
            assert (rovers.broadcast.choose(each.satellite, time_ns, each.iod) >= 0).all()
    assert 10 < len(rovers.broadcast) < 50


def test_the_old_issue_serves_until_rovers_can_have_the_new_one_and_no_longer(tmp_path):
    renewal_ns = Sky().start_ns // (2 * HOUR_NS) * 2 * HOUR_NS
    sky = Sky("G", start_ns=renewal_ns - 60 * SECOND_NS)
    bench, issues = Bench(tmp_path), []
    for event in simulate(sky, BASE, 240, interval_s=10, block=1):
        bench.feed([event])
        issues += [event] * isinstance(event, Ephemeris)
    sets = bench.heard("rtcm2", renewal_ns, RangeCorrections)
    old, new = [each.iod for each in issues if each.satellite == sets[0].satellite[0]]
    used = [each.iod[0] for each in sets]
    assert used[:15] == [old] * 15 and used[19:] == [new] * 5


def test_old_ephemerides_are_forgotten(tmp_path):
    navigation = Navigation()
    bench, issues = Bench(tmp_path, navigation), []
    for event in simulate(Sky("G"), BASE, 14 * 3600, interval_s=300):
        bench.feed([event])
        issues += [event] * isinstance(event, Ephemeris)
    toes_ns = [each.toe_ns for each in navigation.broadcast.ephemerides]
    assert max(toes_ns) - min(toes_ns) <= 6 * HOUR_NS and bench.watch.healthy
    rotation = bench.pipeline.streams._rtcm3[bench.settings.messages].stream._rotations[1019]
    assert issues[-1] in rotation and issues[0] not in rotation


@pytest.mark.parametrize("jump_ns", [-20 * SECOND_NS, 50 * WEEK_NS, -1024 * WEEK_NS])
def test_a_receiver_whose_time_jumps_and_returns(tmp_path, jump_ns, caplog):
    ephemerides, block, ecef_m = mare(60)
    astray = replace(block[30:35], time_ns=block.time_ns[30:35] + jump_ns)
    if abs(jump_ns) < HOUR_NS:  # a restart that sends old epochs again
        astray = block[10:15]
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([*ephemerides, Observations.concatenate([block[:30], astray, astray[-1:]])])
    bench.sent["rtcm2"].clear()
    bench.feed([block[35:]])
    assert "time jumped" in caplog.text and bench.watch.healthy and bench.watch.epochs == 60
    last = [
        e
        for e in bench.heard("rtcm2", block.time_ns[0], RangeCorrections)
        if IN_VIEW in e.satellite
    ][-1]
    steady = Base(split([*ephemerides, block])[0], ecef_m).correct(block).ranges(0)[-1][0]
    assert last.prc_m - last.prc_m.mean() == pytest.approx(
        steady.prc_m - steady.prc_m.mean(), abs=1.5
    )


def test_a_first_epoch_in_a_guessed_week_reaches_no_rover(tmp_path):
    ephemerides, block, ecef_m = mare(5)
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([replace(block[:1], time_ns=block.time_ns[:1] + 50 * WEEK_NS)], dated=False)
    bench.feed([*ephemerides, block[1:]])
    _, sent = split(bench.heard("rtcm3", block.time_ns[0] + 50 * WEEK_NS))
    assert sent.time_ns.tolist() == block.time_ns[1:].tolist()


def test_the_receivers_leap_seconds_time_glonass_in_both_streams(tmp_path):
    ephemerides, block, ecef_m = mare(5)
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([UtcOffset(leap_s=19), *ephemerides, block])
    _, sent = split(bench.heard("rtcm3", block.time_ns[0]))
    assert sent.time_ns.tolist() == block.time_ns.tolist()
    assert set(sent.satellite // 100) == set(block.satellite // 100)
    sets = bench.heard("rtcm2", block.time_ns[0], RangeCorrections)
    assert [each.satellite[0] // 100 for each in sets] == [0, 1] * 5
    assert np.abs(np.diff([each.time_ns for each in sets])[::2]).max() < 0.6 * SECOND_NS


def test_missing_ephemerides_are_named(tmp_path, caplog):
    _, block, ecef_m = mare(100)
    bench = Bench(tmp_path, base_ecef=ecef_m)
    bench.feed([block[:50], block[50:]])
    assert "--nav" in bench.alarms["ephemerides"] and "ephemerides are missing" in caplog.text
    assert not bench.watch.healthy


def test_only_the_chosen_systems_go_out(tmp_path):
    ephemerides, block, ecef_m = mare(3)
    bench = Bench(tmp_path, base_ecef=ecef_m, systems="GE")
    bench.feed([*ephemerides, block])
    navigation, sent = split(bench.heard("rtcm3", block.time_ns[0]))
    assert set(sent.satellite // 100) == {0, 2}
    assert {each.satellite // 100 for each in navigation.broadcast.ephemerides} == {0, 2}


def test_health_is_the_age_of_the_last_good_epoch(tmp_path, monkeypatch):
    ephemerides, block, ecef_m = mare(5)
    monkeypatch.setattr("base_station.status.monotonic", lambda: now_s)
    bench, now_s = Bench(tmp_path, base_ecef=ecef_m), 100.0
    assert "input" in bench.alarms and not bench.watch.healthy
    bench.feed([*ephemerides, block[:4]])
    assert bench.watch.healthy
    now_s += 8
    assert bench.alarms == {"input": "no measurements have come from the receiver for 8 s"}
    bench.feed([block[4:].select_rows(np.arange(3))])
    assert (bench.watch.input_age_s, bench.watch.output_age_s) == (0, 8) and not bench.watch.healthy
