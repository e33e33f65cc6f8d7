"""The scripts in examples/, run from outside the checkout.

With DGPS_PYTHON=/some/venv/bin/python they run on the dgps that is installed there, as from a
wheel, and are checked against its types.
"""

import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import dgps
from dgps.files.tracks import read_track
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.simulation import simulate
from rover.demo.bench import ROVER
from tests import in_process
from tests.library.demo_files import DATE, EPOCHS, SKY
from tests.link_support import read_until, server
from tests.support import ROOT, free_port

INSTALLED = os.environ.get("DGPS_PYTHON")
PYTHON = [INSTALLED, "-I"] if INSTALLED else [sys.executable]
EXAMPLES = ROOT / "examples"


def command(script, *arguments):
    return [*PYTHON, EXAMPLES / script, *map(str, arguments)]


def run(folder, *words):
    return subprocess.run(command(*words), cwd=folder, capture_output=True, text=True, timeout=120)


def off_m(words):
    return np.linalg.norm(np.array(words, float) - ROVER.ecef_m)


def test_files_become_a_plot(files, tmp_path):
    done = run(tmp_path, "plot_files.py", *files, "scatter.png")
    assert done.stdout.startswith(f"{EPOCHS} of {EPOCHS} epochs"), done.stderr
    assert off_m(done.stdout.split()[-3:]) < 0.3
    assert (tmp_path / "scatter.png").read_bytes().startswith(b"\x89PNG")


def test_a_base_corrects_a_rover_through_bytes(files, tmp_path):
    done = run(tmp_path, "base_to_rover.py", *files, "track.csv")
    assert done.stdout.startswith(f"{EPOCHS} of {EPOCHS} epochs"), done.stderr
    in_process.dgps("corrections", files[1], "--nav", files[2], "-o", tmp_path / "base.rtcm2")
    by_commands = dgps.solve(files[0], corrections=tmp_path / "base.rtcm2", nav=files[2])
    assert read_track(tmp_path / "track.csv").ecef_m == pytest.approx(by_commands.ecef_m, abs=1e-3)


def test_ntrip_corrects_a_live_receiver(demo, tmp_path):
    served, requests = threading.Event(), []

    def caster(peer):
        requests.append(read_until(peer, b"\r\n\r\n"))
        peer.sendall(b"ICY 200 OK\r\n\r\n" + (demo / "base.rtcm3").read_bytes())
        served.set()
        peer.recv(1)

    def receiver(peer):
        stream = Rtcm3Stream(ROVER.station)
        served.wait(20)
        for event in simulate(SKY, ROVER, EPOCHS, block=1):
            peer.sendall(stream.encode(event))
            time.sleep(0.1 * isinstance(event, dgps.Observations))
        peer.recv(1)

    with server(caster) as far, server(receiver) as near:
        links = f"tcp://127.0.0.1:{near}", f"ntrip://ann:secret@127.0.0.1:{far}/BASE"
        words = command("ntrip_rover.py", *links, DATE)
        with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
            rows = map(str.split, script.stdout)  # it ends by itself once a link is silent
            fix = next((row[:3] for row in rows if row[3:] == ["corrected"]), None)
            script.kill()
    assert requests[0].startswith(b"GET /BASE ")
    assert fix and off_m(fix) < 1.5


def test_a_link_that_refuses_ends_the_ntrip_example_with_one_line(tmp_path):
    closed = f"127.0.0.1:{free_port()}"
    done = run(tmp_path, "ntrip_rover.py", f"tcp://{closed}", f"ntrip://{closed}/BASE")
    assert done.returncode == 1
    assert closed in done.stderr and "Traceback" not in done.stderr


@pytest.mark.skipif(not INSTALLED, reason="DGPS_PYTHON names no installation to check")
def test_the_installation_is_apart_and_its_types_fit_the_examples(tmp_path):
    ask = [*PYTHON, "-c", "import dgps; print(dgps.__file__, dgps.__version__)"]
    path, version = subprocess.check_output(ask, cwd=tmp_path, text=True).split()
    assert not path.startswith(f"{ROOT}/dgps/") and version == dgps.__version__
    mypy = [sys.executable, "-I", "-m", "mypy", "--strict", "--python-executable", INSTALLED]
    apart = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run([*mypy, *EXAMPLES.glob("*.py")], cwd=tmp_path, env=apart, check=True)
