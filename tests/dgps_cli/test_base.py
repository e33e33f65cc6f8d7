import json
import math
import os
import re
import resource
import signal
import socket
from contextlib import ExitStack
from functools import cache

import pytest

from base_station.settings import BaseSettings
from dgps.corrections import RangeCorrections
from dgps.errors import ConfigError
from dgps.observations import Observations, Station
from dgps.settings.command_line import parse_arguments
from dgps.simulation import Receiver, Sky, simulate
from tests import casters
from tests.bases import Process, as_rtcm3, read_events
from tests.browser import open_page
from tests.link_support import connect, wait_until
from tests.pairs import STROMLO
from tests.support import ROOT, case, dgps, free_port

SKY = Sky("GR")
BASE = Receiver("BASE")
HOSTILE = "<img src=x onerror=alert(1)>\x1b[2J"
INPUT = "--input", "tcp://127.0.0.1:1"


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@cache
def simulated(seconds, **changes):
    _, *rest = simulate(SKY, BASE, seconds)
    return as_rtcm3([Station(**{"antenna_ecef_m": BASE.ecef_m} | changes), *rest])


def test_a_real_stream_reaches_both_mountpoints_and_sigterm_is_clean(stack, tmp_path):
    folder, about = case(f"pairs/{STROMLO}")
    base = Process(stack, tmp_path, f"base_ecef: {about['base_ecef']}\nname: STR")
    ranges, observations = base.client("STR_DGPS"), base.client("STR")
    base.play((folder / about["base"]).read_bytes()[:300_000])
    sets, _ = read_events(ranges.socket, SKY.start_ns, RangeCorrections, 150)
    assert {each.satellite[0] // 100 for each in sets if len(each.satellite)} == {0, 1}
    _, decoder = read_events(observations.socket, SKY.start_ns, Observations, 100)
    assert {"1006", "1008", "1019", "1033", "1077", "1087", "1230"} <= set(decoder.counts.messages)
    assert base.table()["STR_DGPS"][9:11] == ["-35.32", "149.01"]
    base.process.terminate()
    assert base.process.wait(60) == 0


def test_each_output_has_its_own_messages_and_a_dead_one_delays_none(stack, tmp_path):
    outside = casters.Threaded(stack, tmp_path)
    plain, dead = free_port(), stack.enter_context(socket.socket())
    dead.bind(("127.0.0.1", 0))
    nowhere = f"tcp://127.0.0.1:{dead.getsockname()[1]}"
    config = f"""
upload: {nowhere}
outputs:
  far:
    to: [{nowhere}, "ntrip://:up-open@127.0.0.1:{outside.port}/OPEN"]
    messages: 1005, 1074
  lan: {{listen: {plain}, format: rtcm2}}
"""
    base = Process(stack, tmp_path, config)
    assert base.link("far")["state"] == "idle"
    data = simulated(30)
    base.play(data[: len(data) // 2])
    wait_until(lambda: base.link("far")["state"] == "connected")
    far, lan = outside.client("OPEN"), stack.enter_context(connect(plain))
    wait_until(lambda: base.link("lan")["clients"])
    base.play(data[len(data) // 2 :])
    _, decoder = read_events(far.socket, SKY.start_ns, Observations, 9)
    assert set(decoder.counts.messages) == {"1005", "1074"}
    assert read_events(lan, SKY.start_ns, RangeCorrections, 18)[1].format == "rtcm2"
    (alarm,) = [each["text"] for each in base.status()["alarms"] if each["kind"] == "output"]
    assert alarm.startswith(f"upload 1 {nowhere}: connection refused")
    assert 'dgps_base_link_up{link="upload 1"} 0.0' in base.fetch("/metrics")
    assert "up-open" not in base.log.read_text() + base.fetch("/status.json")


def test_serial_receiver_and_a_radio_that_is_too_slow(stack, tmp_path):
    def plug(name):
        master, slave = os.openpty()
        (tmp_path / name).unlink(missing_ok=True)
        (tmp_path / name).symlink_to(os.ttyname(slave))
        os.close(slave)
        return stack.enter_context(os.fdopen(master, "r+b", buffering=0))

    def epochs_after(data):
        before = base.status()["epochs"]
        wait_until(lambda: base.link()["state"] == "connected")
        receiver.write(data)
        return base.wait_for_epochs(before + 1)

    receiver, _ = plug("gnss"), plug("radio")
    config = f"input: serial://{tmp_path}/gnss\nupload: serial://{tmp_path}/radio?baud=1200"
    base = Process(stack, tmp_path, config)
    epochs_after(simulated(2))
    receiver.close()
    wait_until(lambda: base.link()["state"] != "connected")
    receiver = plug("gnss")
    wait_until(lambda: epochs_after(simulated(3)) and "exceed the baud" in base.log.read_text())


def test_what_a_receiver_lacks_is_said_and_mixed_data_serves(stack, tmp_path):
    def said(data, words):
        base.play(data)
        return words in base.link()["fault"]

    base = Process(stack, tmp_path)
    wait_until(lambda: said(casters.gga(52, 4), "only NMEA"))
    assert "RXM-RAWX" in base.log.read_text() and not base.status()["healthy"]
    base.play(casters.gga(52, 4) + simulated(10) + casters.gga(52, 4))
    assert base.wait_for_epochs(10)["output_age_s"] is not None


def test_sighup_changes_the_position_and_outputs_and_keeps_the_rovers(stack, tmp_path):
    base = Process(stack, tmp_path, f"base_ecef: {list(BASE.neighbour('', 100).ecef_m)}")
    rover = base.client("BASE_DGPS")
    base.play(simulated(30))
    base.logged(r"ALARM: the base's own fix is (99|10\d) m from")
    assert "dgps_base_position_alarm 1.0" in base.fetch("/metrics")

    taken = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    for fault, config in {
        "unknown key": "base_eceff: 1",
        "takes a restart": "name: OTHER",
        "port is in use": f"station_id: 5\noutputs: {{lan: {{listen: {taken}}}}}",
    }.items():
        base.configure(config)
        base.process.send_signal(signal.SIGHUP)
        base.logged(f"{fault}.*the old settings stay")
    assert base.status()["station_id"] == 0
    assert "reload" in [alarm["kind"] for alarm in base.status()["alarms"]]

    base.configure(
        f"base_ecef: {list(BASE.ecef_m)}\nstation_id: 5\noutputs: {{lan: {{listen: 0}}}}"
    )
    base.process.send_signal(signal.SIGHUP)
    wait_until(lambda: base.status()["station_id"] == 5)
    base.play(simulated(30))
    sets, _ = read_events(rover.socket, SKY.start_ns, RangeCorrections, 110)
    assert sets[-1].healthy and sets[-1].station_id == 5 and not sets[50].healthy
    assert base.link("lan")["state"] == "listening"


def test_after_kill_9_the_raw_log_and_the_survey_still_open(stack, tmp_path):
    data = simulated(30, antenna_ecef_m=None)
    base = Process(stack, tmp_path, "raw_log: raw\nsurvey_time: 20")
    base.play(data)
    base.logged("the survey has ended")
    base.wait_for_epochs(30)
    base.process.kill()
    base.process.wait()
    (log,) = (tmp_path / "raw").iterdir()
    assert json.loads(dgps("inspect", log, "--json").stdout)["epochs"] == 30
    position = Process(stack, tmp_path).status()["position"]
    assert position["source"] == "survey"
    assert math.dist(position["ecef"], BASE.ecef_m) < 3 * position["survey"]["sigma_3d_m"]


def test_a_survey_that_cannot_be_saved_is_served_with_an_alarm(stack, tmp_path):
    (folder := tmp_path / "state").mkdir()
    base = Process(stack, tmp_path, "survey: state/survey.json\nsurvey_time: 20")
    folder.rmdir()
    base.play(simulated(30, antenna_ecef_m=None))
    base.wait_for_epochs(30)
    status = base.status()
    alarms = {alarm["kind"]: alarm["text"] for alarm in status["alarms"]}
    assert status["position"]["source"] == "survey" and "survey.json" in alarms["survey"]


@pytest.mark.usefixtures("no_bytecode")
def test_a_disk_that_takes_no_more_stops_the_log_and_not_the_corrections(stack, tmp_path):
    base = Process(stack, tmp_path, "raw_log: raw")
    resource.prlimit(base.process.pid, resource.RLIMIT_FSIZE, (8000, 8000))
    rover = base.client("BASE_DGPS")
    base.play(simulated(30))
    base.wait_for_epochs(30)
    base.play(simulated(30))
    assert len(read_events(rover.socket, SKY.start_ns, RangeCorrections, 110)[0]) >= 110
    assert "raw_log" in [alarm["kind"] for alarm in base.status()["alarms"]]


def test_two_bases_share_a_machine(stack, tmp_path):
    (tmp_path / "other").mkdir()
    assert Process(stack, tmp_path).status_port != Process(stack, tmp_path / "other").status_port


def test_the_page_shows_it_all_and_hostile_text_stays_text(stack, tmp_path):
    base = Process(stack, tmp_path, 'survey_time: 20\noutputs: {"<b>lan</b>": {listen: 0}}')
    with open_page(f"http://127.0.0.1:{base.status_port}/", width=390) as page:
        page.wait_for("document.body.innerText.includes('no measurements have come')")
        base.client("BASE", f"User-Agent: {HOSTILE}\r\n")
        base.play(simulated(11, antenna_ecef_m=None, receiver_type=HOSTILE[:31]))
        page.wait_for("document.querySelector('#progress').value == 0.5")
        base.play(simulated(30, antenna_type=HOSTILE[-31:]))
        page.wait_for("document.querySelector('#corrections path.line')")
        count = len(base.status()["satellites"])
        assert page.count("#sky circle.mark") == page.count("#strength rect") == count > 10
        assert "<img src=x onerror=alert(1)>" in page.text and "<b>lan</b>" in page.text
        assert page.count("img, td b") == 0 and not page.errors
        assert page.is_self_contained and page.fits_its_width
    assert "\x1b" not in base.log.read_text() + base.fetch("/metrics") + str(base.table())


def test_check_says_what_would_be_served_and_opens_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        text = (ROOT / "configs/base.yaml").read_text().replace("127.0.0.1:2101", str(port))
        text = re.sub(r"(?m)^# (?!base_ecef|users)(?=\w+:|  )", "", text)
        (tmp_path / "base.yaml").write_text(text)
        said = dgps("base", "--check", cwd=tmp_path).stdout
    for words in f"{port}/BASE_DGPS", "height 74.41 m", "caster.example.org", "MSM4", "30 days":
        assert words in said
    assert "PASSWORD" not in said and len(list(tmp_path.iterdir())) == 1


def test_check_names_the_folders_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    places = "--survey", "absent/survey.json", "--raw-log", "file/raw"
    done = dgps("base", *INPUT, "--check", *places, cwd=tmp_path, check=False)
    assert done.returncode == 2 and not done.stdout
    assert "survey cannot be saved" in done.stderr and "cannot be logged" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--base-ecef 0 0 0", "below the Earth's surface"),
        ("--base-ecef 52 4 70", "not latitude, longitude and height"),
        ("--base-llh 0 0 0", "both 0"),
        ("--base-llh 3924687 301133 5001911", "not on the Earth's surface"),
        ("--base-llh 52 4 70 --base-ecef 3924687 301133 5001911", "given twice"),
        ("--name <b>", "cannot name a mountpoint"),
        ("--messages 1004", "cannot send message 1004"),
        ("--upload tcp://h:1 tcp://h:1", "same address"),
        ("--input serial:///dev/a --upload serial:///dev/a", "named twice"),
    ],
)
def test_bad_settings_are_refused_by_name(arguments, words):
    with pytest.raises(ConfigError, match=words):
        parse_arguments(BaseSettings, "dgps base", arguments.split())


def test_with_no_receiver_or_a_damaged_survey_it_says_what_to_do(tmp_path):
    assert "dgps init" in dgps("base", cwd=tmp_path, check=False).stderr
    (tmp_path / "BASE.survey.json").write_text('{"version": 1, "ecef": [39')
    done = dgps("base", *INPUT, "--check", cwd=tmp_path, check=False)
    assert done.returncode == 1 and "delete it to survey again" in done.stderr
