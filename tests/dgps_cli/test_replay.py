import gzip
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from dgps.ephemeris import Ephemeris
from dgps.files.recording import Recording
from dgps.files.replay_source import open_playbacks
from dgps.formats.stream import StreamDecoder
from dgps.gpstime import HOUR_NS, SECOND_NS, WEEK_NS, calendar_ns
from dgps.observations import Observations, Station
from dgps.settings.config_file import load_config
from dgps.simulation import Receiver, Sky, simulate
from dgps.window import Window
from dgps_cli.replay import Settings
from tests.bases import as_rtcm3
from tests.link_support import WAIT_S, connect, read_until, running, wait_until
from tests.support import DGPS, ROOT, dgps, free_port, packaged, program, shared

NEAR_NS = calendar_ns(2026, 1, 1)


def replay(tmp_path, files, *options):
    ports = [free_port() for _ in files]
    command = [*DGPS, "replay", *files, "--listen", *map(str, ports), *options]
    return running(command, tmp_path / "log"), ports


def stromlo(tmp_path, name, size_bytes):
    data = shared(f"data/pairs/stromlo_rtcm3_70m/week-rollover-{name}.rtcm3").read_bytes()
    (path := tmp_path / name).write_bytes(data[:size_bytes])
    return path


def test_raw_logs_arrive_byte_for_byte_even_at_a_late_client(tmp_path):
    base, ubx = stromlo(tmp_path, "STR17", 200_000), shared("data/streams/ubx_20080526.ubx")
    (packed := tmp_path / "packed").write_bytes(gzip.compress(ubx.read_bytes()))
    run, ports = replay(tmp_path, [base, packed], "--speed", "1e6")
    with run as process, connect(ports[0]) as early, ThreadPoolExecutor() as pool:
        wait_until(lambda: "waiting for a client" in (tmp_path / "log").read_text())
        with connect(ports[1]) as late:
            assert list(pool.map(read_until, (early, late))) == [
                base.read_bytes(),
                ubx.read_bytes(),
            ]
        assert process.wait(WAIT_S) == 0
    assert "has ended" in (tmp_path / "log").read_text()


def test_a_client_may_leave_and_return_at_a_frame(tmp_path):
    (path := tmp_path / "log.rtcm3").write_bytes(as_rtcm3(simulate(Sky(), Receiver("A"), 1200)))
    run, (port,) = replay(tmp_path, [path], "--speed", "10")
    with run as process:
        with connect(port) as client:
            first = client.recv(100)
        with connect(port) as client:
            later = client.recv(100)
        process.terminate()
        assert process.wait(WAIT_S) == 0
    assert path.read_bytes().find(first) == 0 < path.read_bytes().find(later) and later[0] == 0xD3


def test_each_burst_completes_its_own_epoch_and_files_keep_step(tmp_path):
    paths = [stromlo(tmp_path, name, 60_000) for name in ("STR17", "STR24")]
    playbacks = open_playbacks(paths, (), NEAR_NS)
    assert abs(playbacks[0].start_ns - playbacks[1].start_ns) < 60 * SECOND_NS
    for playback in playbacks:
        decoder, bursts = StreamDecoder(playback.start_ns), list(playback.bursts)[:-1]
        assert len(bursts) > 10
        for time_ns, data in bursts:
            (block,) = (event for event in decoder.feed(data) if isinstance(event, Observations))
            assert (block.time_ns % WEEK_NS).tolist() == [time_ns % WEEK_NS]


@pytest.mark.parametrize("name", ["log_0000.sbf", "naujoks-rtcm2.log"])
def test_other_formats_lose_no_byte(name):
    path = shared(f"data/streams/{name}")
    bursts = list(open_playbacks([path], (), NEAR_NS)[0].bursts)
    assert b"".join(data for _, data in bursts) == path.read_bytes()
    assert 0 < bursts[-1][0] - bursts[0][0] < HOUR_NS


def test_rinex_is_played_as_rtcm_3_that_rtklib_reads(tmp_path):
    folder = shared("data/pairs/geonet_3km")
    path = folder / "07590920.05o"
    run, (port,) = replay(tmp_path, [path], "--nav", folder / "30400920.05n", "--speed", "1e6")
    with run, connect(port) as client:
        (stream := tmp_path / "a.rtcm3").write_bytes(read_until(client))
    source = Observations.concatenate([e for e in Recording([path]) if isinstance(e, Observations)])
    events = StreamDecoder(int(source.time_ns[0])).feed(stream.read_bytes())
    first = next(at for at, event in enumerate(events) if isinstance(event, Observations))
    known = {event.satellite for event in events[:first] if isinstance(event, Ephemeris)}
    assert known >= set(source[:1].satellite.tolist())
    assert any(isinstance(event, Station) and event.antenna_ecef_m for event in events)
    command = [
        program("convbin"),
        "-tr",
        "2005/04/02",
        "00:00:00",
        "-o",
        tmp_path / "a.obs",
        stream,
    ]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    epochs = sum(len(e) for e in Recording([tmp_path / "a.obs"]) if isinstance(e, Observations))
    assert epochs == len(source)


def test_mistakes_get_one_line():
    nav = packaged("cssrlib/data/SEPT078M.21P")
    for arguments, words in (
        ((nav, nav, "--listen", "0"), "one --listen address for each file"),
        ((nav, "--listen", "0"), "ephemerides go with --nav"),
    ):
        done = dgps("replay", *arguments, check=False)
        assert done.returncode and words in done.stderr and done.stderr.count("\n") == 1


def test_the_example_config_loads():
    assert [a.port for a in load_config(Settings, ROOT / "configs/replay.yaml").listen] == [
        5001,
        5002,
    ]


@pytest.mark.parametrize(("interval_ns", "count"), [(None, 20), (10 * SECOND_NS, 2)])
def test_a_window_of_a_log_is_played(interval_ns, count):
    path = shared("data/streams/ubx_20080526.ubx")
    start_ns = calendar_ns(2008, 5, 26, 6, 1)
    window = Window(start_ns, start_ns + 20 * SECOND_NS, interval_ns)
    (playback,) = open_playbacks([path], (), NEAR_NS, window)
    assert playback.start_ns == pytest.approx(start_ns, abs=SECOND_NS // 50)
    assert len(list(playback.bursts)) == count
