"""str2str, curl and gpsdecode read a running base; gpsd reads a running rover."""

import json
import os
import subprocess
from collections import Counter
from itertools import islice

import pytest
from pyrtcm import RTCMReader

from tests.link_support import connect, wait_until
from tests.processes import port_of
from tests.support import free_port, program


def test_str2str_and_curl_pull_from_the_base_and_gpsdecode_reads_it(start, pair, tmp_path):
    replay = start.replay(pair.base, speed=20)
    base = start.base(replay.links[0], *pair.at_base, "--station-id", 7, "--date", "2018-07-14")
    curl = "-sSN", "--noproxy", "*", "-H", "Ntrip-Version: Ntrip/2.0"
    files = {}
    for name, size in (("BASE", 40_000), ("BASE_DGPS", 6000)):
        first, second = tmp_path / f"str2str-{name}", tmp_path / f"curl-{name}"
        start.outside("str2str", "-in", base.mountpoint(name), "-out", f"file://{first}")
        start.outside("curl", *curl, "-o", second, f"http://127.0.0.1:{base.port}/{name}")
        files |= {first: size, second: size}
    wait_until(lambda: all(f.exists() and f.stat().st_size > size for f, size in files.items()))
    base.stop()

    for path in files:
        if path.name.endswith("BASE"):
            with path.open("rb") as file:
                messages = [message for _, message in RTCMReader(file, quitonerror=0)]
            counts = Counter(message.identity for message in messages)
            assert counts["1077"] > 10 and abs(counts["1077"] - counts["1097"]) <= 1
            stated = next(message for message in messages if message.identity == "1006")
            assert pytest.approx(pair.base_ecef) == [stated.DF025, stated.DF026, stated.DF027]
        else:
            done = subprocess.run(
                program("gpsdecode"), input=path.read_bytes(), capture_output=True
            )
            reports = [json.loads(line) for line in done.stdout.splitlines()]
            sets = [report for report in reports if report["type"] == 1]
            assert len(sets) > 20 and {report["station_id"] for report in sets} == {7}
            assert all(abs(each["prc"]) < 100 for report in sets for each in report["satellites"])
            stated = next(report for report in reports if report["type"] == 3)
            assert [stated[axis] for axis in "xyz"] == pytest.approx(pair.base_ecef, abs=0.006)


def test_gpsd_reports_the_rovers_dgps_fix(start, pair, tmp_path):
    replay = start.replay(pair.base, pair.rover, speed=10)
    rover = start.rover(replay.links[1], "--corrections", replay.links[0], "--nmea-listen", 0)
    nmea = rover.status()["links"][-1]["link"]
    port, apart = free_port(), {"DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/no-bus"}
    gpsd = program("gpsd"), "-Nnb", "-S", port, f"tcp://127.0.0.1:{port_of(nmea)}"
    start.outside("unshare", "-i" if os.getuid() == 0 else "-ci", *gpsd, env=os.environ | apart)
    with connect(port) as client:
        client.sendall(b'?WATCH={"enable":true,"json":true};')
        reports = map(json.loads, islice(client.makefile(), 1000))
        fix = next(each for each in reports if each.get("status", 0) >= 2 and "altHAE" in each)

    # gpsd moves an old date on by 1024 weeks, so the time of day finds the row.
    row = wait_until(lambda: [row for row in rover.rows() if row["utc"][10:] == fix["time"][10:]])[
        0
    ]
    assert (fix["mode"], row["mode"]) == (3, "dgps")
    assert fix["status"] == {"none": 2, "fixed": 3, "float": 4}[row["carrier"]]
    for theirs, ours in (("lat", "lat_deg"), ("lon", "lon_deg")):
        assert fix[theirs] == pytest.approx(float(row[ours]), abs=1e-8)
    assert fix["altHAE"] == pytest.approx(float(row["height_m"]), abs=2e-3)
    assert fix.get("dgpsAge", 0) == pytest.approx(float(row["age_s"]), abs=0.05)
