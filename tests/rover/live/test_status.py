"""What a live rover says of itself, on hand-made fixes and a fake clock."""

import numpy as np
import pytest

from base_station import status as base_status
from dgps.estimation.options import Options
from dgps.georeference import Georeference
from dgps.links.address import Link
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from rover.live.history import MAX_TRACK_POINTS, History
from rover.live.pipeline import Pipeline
from rover.live.receiver_fix import FixChoice
from rover.live.settings import RoverSettings
from rover.live.status import RoverStatus, metrics
from rover.live.status_line import status_line
from rover.quality import Quality
from tests.fixes import START_NS, fix_at

LINK = Link.parse("tcp://127.0.0.1:1")  # never dialled


def watch():
    settings = RoverSettings(input=LINK, corrections=(LINK,))
    return RoverStatus(settings, Pipeline(Navigation(), Options(), print), Georeference())


def history_of(fixes):
    history = History(Navigation(), Options(), compare=False)
    for fix in fixes:
        history.add(fix)
    return history.status()


@pytest.mark.parametrize(
    ("seconds", "alive_s", "dead_s"), [((0, 1, 2, 57), 4, 6), ((0, 30, 60), 80, 95)]
)
def test_a_pause_is_not_taken_for_the_interval(seconds, alive_s, dead_s, monkeypatch):
    rover, base = watch(), base_status.BaseStatus()
    events = simulate(Sky("G"), Receiver("BASE"), 61)
    epochs = Observations.concatenate([each for each in events if isinstance(each, Observations)])
    for second in seconds:
        monkeypatch.setattr(base_status, "monotonic", lambda second=second: second)
        rover.hear(fix_at(second), second)
        base.surveying(epochs[second : second + 1], fix_at(second))
    for later_s, alive in ((alive_s, True), (dead_s, False)):
        monkeypatch.setattr(base_status, "monotonic", lambda at_s=second + later_s: at_s)
        assert rover.status(second + later_s)["healthy"] == alive
        assert [alarm["kind"] for alarm in base.alarms()] == ["input"] * (not alive)


def test_three_satellites_are_named_as_too_few():
    rover, fix = watch(), fix_at(0, quality=Quality.NONE)
    fix.cn0_dbhz[0, :3] = 45
    rover.hear(fix, 0)
    assert "tracks only 3 satellite" in rover.status(0)["reason"]


@pytest.mark.parametrize("quality", [Quality.DGPS, Quality.FLOAT, Quality.FIXED])
def test_the_carriers_state_is_in_the_status_the_line_and_the_metrics(quality):
    rover, carrier = watch(), "none" if quality == Quality.DGPS else quality.words
    rover.hear(fix_at(0, quality=quality), 0)
    status = rover.status(0) | {"links": []}
    assert (status["mode"], status["carrier"]) == ("dgps", carrier)
    assert status_line(status).startswith(f"dgps {carrier}  ".replace(" none", ""))
    present = [m.labels for m in metrics(status) if m.name == "dgps_rover_carrier" and m.value]
    assert present == [{"carrier": carrier}]


def test_a_long_drive_keeps_its_start_and_its_end_in_bounded_memory():
    status = history_of(fix_at(second, (2.0 * second, 0, 0)) for second in range(3200))
    east_m = status["track"]["east_north_m"][:, 0]
    assert status["moving"] and 500 < len(east_m) <= MAX_TRACK_POINTS + 1
    assert (east_m[0], east_m[-1]) == pytest.approx((-6398, 0), abs=0.1)


def test_noise_is_not_movement_and_a_long_gap_breaks_the_line():
    noise_m = np.random.default_rng(1).normal(0, 0.5, (100, 3))
    seconds = [*range(50), *range(200, 250)]
    status = history_of(
        fix_at(s, m, Quality.DGPS, 0.5) for s, m in zip(seconds, noise_m, strict=True)
    )
    assert not status["moving"] and status["track"]["quality"].tolist().count(Quality.NONE) == 1


def test_a_track_of_nothing_but_gaps_stays_bounded():
    track = history_of(fix_at(100 * step, (step, 0, 0)) for step in range(700))["track"]
    assert 100 < len(track["quality"]) <= MAX_TRACK_POINTS + 1


@pytest.mark.parametrize("receiver_first", [True, False])
def test_each_epoch_comes_once_from_the_better_source(receiver_first):
    ours = [Quality.FLOAT] * 12
    theirs = [Quality.SINGLE] * 3 + [Quality.FIXED] * 3 + [Quality.DGPS] * 6
    choice, passed = FixChoice(), {}
    for second, qualities in enumerate(zip(ours, theirs, strict=True)):
        for source in (receiver_first, not receiver_first):
            fix = fix_at(second - 0.008 * (not source), quality=qualities[source])
            if fix := choice.admit(fix, from_receiver=source):
                assert round((fix.time_ns[0] - START_NS) / 1e9) == second not in passed
                passed[second] = source
    assert list(passed) == [*range(12)]
    assert [passed[second] for second in (1, 2, 4, 5, 7, 11)] == [0, 0, 1, 1, 0, 0]


def test_our_fix_takes_over_when_the_receivers_nmea_stops():
    choice = FixChoice()
    choice.admit(fix_at(0), from_receiver=True)
    ours = [choice.admit(fix_at(s, quality=Quality.FLOAT), from_receiver=False) for s in range(6)]
    assert [fix is not None for fix in ours] == [False] * 4 + [True] * 2
