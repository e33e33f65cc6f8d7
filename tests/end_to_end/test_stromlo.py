"""Real logs at 50 times their speed through a base, its caster and two rovers."""

import math
import signal
import threading

import pytest

from tests.link_support import read_until, server, wait_until
from tests.processes import read_rows
from tests.stromlo import position_m, rms_m
from tests.support import dgps

SETTLED_S = 150  # this base sends one ephemeris every 10 s
MOUNTPOINTS = "BASE", "BASE_DGPS"


def test_live_is_accurate_and_equals_batch_on_both_mountpoints(start, pair, tmp_path):
    replay = start.replay(pair.base, pair.rover, pair.rover, speed=50)
    base = start.base(replay.links[0], *pair.at_base)
    # On a file an ephemeris serves the epochs before it too, so both get them all beforehand.
    runs, nav = [], ("--nav", pair.base, pair.rover)
    for name, receiver in zip(MOUNTPOINTS, replay.links[1:], strict=True):
        tap = start.relay(base.port)
        link = f"ntrip://127.0.0.1:{tap.port}/{name}?version=1"
        # On a loaded machine the base falls behind by more than the default wait.
        runs.append((name, tap, start.rover(receiver, "--corrections", link, "--wait", 10, *nav)))
    replay.wait()

    for name, tap, rover in runs:
        live = rover.finish()
        settled = [row for row in live if row["time_s"] >= live[0]["time_s"] + SETTLED_S]
        corrected = [row for row in settled if row["mode"] == "dgps"]
        error_m = rms_m(corrected, pair.truth_ecef)
        print(f"/{name}: {len(corrected)} of {len(settled)} rows dgps, {error_m:.3f} m 3D RMS")
        assert len(settled) == 1134 - SETTLED_S
        assert len(corrected) >= 0.98 * len(settled)
        assert error_m <= 1.5
        fixed = [row for row in settled if row["carrier"] == "fixed"]
        assert len(fixed) >= 0.9 * len(settled) if name == "BASE" else not fixed
        assert all(math.dist(position_m(row), pair.truth_ecef) <= 0.1 for row in fixed)

        recorded, batch = tmp_path / f"{name}.rtcm", tmp_path / f"{name}.csv"
        recorded.write_bytes(tap.downstream.replace(b"ICY 200 OK\r\n", b""))
        dgps("solve", pair.rover, "--corrections", recorded, "-o", batch, *nav)
        for ours, theirs in zip(live, read_rows(batch), strict=True):
            for key in ("time_s", "mode", "carrier", "satellites", "age_s", "station"):
                assert ours[key] == theirs[key], (name, ours, theirs)
            if ours["mode"] != "none":
                assert math.dist(position_m(ours), position_m(theirs)) <= 1e-3, (name, ours, theirs)
                assert float(ours["clock_m"]) == pytest.approx(float(theirs["clock_m"]), abs=1.1e-3)


def test_a_rover_that_was_held_up_reads_its_corrections_before_it_solves(start, pair):
    def link(path, size):
        def play(peer):
            while not stopped.wait(0.2):
                peer.sendall(b"\n")  # or the silent link is given up
            peer.sendall(path.read_bytes()[:size])
            sent.append(path)
            read_until(peer)

        return f"tcp://127.0.0.1:{start.enter_context(server(play))}"

    stopped, sent = threading.Event(), []
    links = link(pair.rover, 125_000), "--corrections", link(pair.base, 300_000)
    rover = start.rover(*links, "--wait", 0, "--date", "2018-07-14")
    wait_until(lambda: [each["state"] for each in rover.status()["links"]] == ["connected"] * 2)
    rover.process.send_signal(signal.SIGSTOP)
    stopped.set()
    wait_until(lambda: len(sent) == 2)
    rover.process.send_signal(signal.SIGCONT)
    rows = wait_until(lambda: len(rows := rover.rows()) >= 100 and rows)
    assert {(row["mode"], row["age_s"]) for row in rows[25:100]} == {("dgps", "0.0")}
    assert "week(s)" not in rover.log
