"""What many tests need: the shared recordings, outside programs and the `dgps` command."""

import contextlib
import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
WHEELS = Path(sys.prefix) / "recordings"  # `make test` unpacks tests/recordings.txt here
DGPS = [sys.executable, "-m", "dgps_cli"]


def absent(reason):
    """Skip the test, except in CI, which installs all that the tests need."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    """A path under ../shared. Call it inside a test or fixture, not while importing."""
    if not SHARED.is_dir():
        pytest.skip("../shared is absent")
    if not (SHARED / relative).exists():
        pytest.fail(f"../shared is there, but lacks {relative}")
    return SHARED / relative


def packaged(relative):
    """A path in one of the wheels whose recordings we use."""
    if not (WHEELS / relative).exists():
        absent(f"{relative} is not installed: run `make test`")
    return WHEELS / relative


def case(relative):
    """The folder and the case.json of a data set under ../shared/data."""
    folder = shared(f"data/{relative}")
    return folder, json.loads((folder / "case.json").read_text())


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        absent(f"{name} is not installed")
    return path


def dgps(*arguments, check=True, timeout=300, **keywords):
    """Run the command in its own process. A traceback always fails the test."""
    command = [*DGPS, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **keywords)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def score(folder, solution, *, any_mode=False):
    command = [sys.executable, shared("tools/score.py"), folder, solution]
    return json.loads(subprocess.check_output(command + ["--any-mode"] * any_mode))


_port_numbers = itertools.count(500 * os.getpid())  # each worker goes through its own


def free_port():
    """Below the kernel's range, or a client that retries it might reach another test's port 0."""
    for number in itertools.islice(_port_numbers, 100):
        port = 20_000 + number % 12_000
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no free port")
