import csv
import re
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from rover.demo.bench import ROVER
from tests import in_process
from tests.support import DGPS, dgps


def rms_3d_m(output):
    return tuple(map(float, re.search(r"error from ([\d.]+) m to ([\d.]+) m", output).groups()))


def running_in(folder):
    """The processes whose working folder this is."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        with suppress(OSError):
            found += [link] * (link.readlink() == folder)
    return found


def wait_until(condition):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.1)


@contextmanager
def serving(folder, *more):
    command = [*DGPS, "demo", "--serve", "--duration", "10", "-o", folder, *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            yield demo
        finally:
            demo.kill()


def test_the_demo_runs_real_processes_and_ends_with_a_report(tmp_path):
    output = dgps("demo", "--duration", 50, cwd=tmp_path).stdout
    single_m, dgps_m = rms_3d_m(output)
    assert dgps_m < single_m / 2
    assert "simulated" in output
    assert "dgps compare" in output.splitlines()[-1]
    folder = tmp_path / "dgps-demo"
    modes = [row["mode"] for row in csv.DictReader((folder / "live.csv").open())]
    assert len(modes) == 50
    assert modes[-1] == "dgps"
    assert "<h1>Simulated" in (folder / "report.html").read_text()
    assert not running_in(folder)
    assert all(rung in output for rung in ("Standalone", "Code DGPS", "Float", "Fixed"))

    example = "solve dgps-demo/rover.obs --base dgps-demo/base.obs --nav dgps-demo/brdc.nav"
    assert f"dgps {example} -o track.csv" in output
    in_process.dgps(*example.split(), "-o", "track.csv", cwd=tmp_path)
    *_, last = csv.DictReader((tmp_path / "track.csv").open())
    assert [float(last[f"{axis}_m"]) for axis in "xyz"] == pytest.approx(ROVER.ecef_m, abs=0.1)


def test_serve_goes_on_with_its_pages_and_removes_selective_availability(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    folder = tmp_path / "run-2"
    with serving(tmp_path, "--selective-availability") as demo:
        pages = (line.split()[-1] for line in demo.stdout if "http://127.0.0.1" in line)
        for page in next(pages), next(pages):
            assert b"<html" in build_opener(ProxyHandler({})).open(page, timeout=60).read()
        wait_until(lambda: len((folder / "live.csv").read_text().splitlines()) > 12)
        demo.send_signal(signal.SIGINT)
        single_m, dgps_m = rms_3d_m(demo.stdout.read())
        assert demo.wait(120) == 0
    assert single_m > 15
    assert dgps_m < 2
    assert "own fix" not in (folder / "rover.log").read_text()
    assert (tmp_path / "report.html").read_text() == "mine"
    assert (folder / "report.html").exists()
    assert not running_in(folder)


def test_the_children_end_even_if_the_demo_is_killed(tmp_path):
    with serving(tmp_path):
        wait_until(lambda: len(running_in(tmp_path)) == 2)
    wait_until(lambda: not running_in(tmp_path))


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_in_place_of_the_folder_is_refused(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    done = dgps("demo", "-o", tmp_path / name, check=False)
    assert done.returncode == 2
    assert "choose another with -o" in done.stderr
