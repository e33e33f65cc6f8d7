"""Real logs at 50 times their speed through a base, its caster and two rovers."""

import math

import pytest

from tests.processes import read_rows
from tests.stromlo import position_m, rms_m
from tests.support import dgps

SETTLED_S = 150  # this base sends one ephemeris every 10 s
MOUNTPOINTS = "BASE", "BASE_DGPS"


def test_live_is_accurate_and_equals_batch_on_both_mountpoints(start, pair, tmp_path):
    replay = start.replay(pair.base, pair.rover, pair.rover, speed=50)
    base = start.base(replay.links[0], *pair.at_base)
    runs = []
    for name, receiver in zip(MOUNTPOINTS, replay.links[1:], strict=True):
        tap = start.relay(base.port)
        link = f"ntrip://127.0.0.1:{tap.port}/{name}?version=1"
        # On a loaded machine the base falls behind by more than the default wait.
        runs.append((name, tap, start.rover(receiver, "--corrections", link, "--wait", 10)))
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

        recorded, batch = tmp_path / f"{name}.rtcm", tmp_path / f"{name}.csv"
        recorded.write_bytes(tap.downstream.replace(b"ICY 200 OK\r\n", b""))
        dgps("solve", pair.rover, "--corrections", recorded, "-o", batch)
        for ours, theirs in zip(live, read_rows(batch), strict=True):
            for key in ("time_s", "mode", "satellites", "age_s", "station"):
                assert ours[key] == theirs[key], (name, ours, theirs)
            if ours["mode"] != "none":
                assert math.dist(position_m(ours), position_m(theirs)) <= 1e-3, (name, ours, theirs)
                assert float(ours["clock_m"]) == pytest.approx(float(theirs["clock_m"]), abs=1.1e-3)
