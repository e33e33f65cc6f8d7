"""CPU time and memory of `dgps base` on a simulated receiver, with the epochs coming singly.

    python benchmarks/base.py [--epochs 600]

The peer is RTKLIB's str2str, re-encoding the same stream. It forms no corrections. Linux only.
"""

import argparse
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from dgps.formats.rtcm3.stream import Rtcm3Stream
from dgps.gpstime import calendar
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate

PACE_S = 0.04
WARM_EPOCHS = 20


def bursts(sky, count):
    receiver = Receiver("BASE")
    stream, waiting, epochs = Rtcm3Stream(receiver.station), b"", []
    for event in simulate(sky, receiver, count, block=1):
        waiting += stream.encode(event)
        if isinstance(event, Observations):
            epochs.append(waiting)
            waiting, satellites = b"", len(set(event.satellite.tolist()))
    return epochs, satellites


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(command):
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


def measure(command, epochs):
    """Milliseconds of CPU an epoch, and the peak megabytes."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        with running(command(listener.getsockname()[1])) as process, listener.accept()[0] as link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for count, epoch in enumerate(epochs):
                if count == WARM_EPOCHS:
                    start_s = cpu_s(process.pid)
                link.sendall(epoch)
                time.sleep(PACE_S)
            spent_s = cpu_s(process.pid) - start_s
            peak_kb = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return 1000 * spent_s / (len(epochs) - WARM_EPOCHS), int(peak_kb[1]) / 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=600)
    sky = Sky("GREC")
    epochs, satellites = bursts(sky, parser.parse_args().epochs + WARM_EPOCHS)
    print(f"simulated: {satellites} satellites on two bands")

    def ours(port):
        link, day = f"tcp://127.0.0.1:{port}", f"{calendar(sky.start_ns):%F}"
        options = "--input", link, "--date", day, "--listen", "0", "--status", "0"
        return [sys.executable, "-m", "dgps_cli", "base", *options]

    def peer(port):
        ends = "-in", f"tcpcli://127.0.0.1:{port}#rtcm3", "-out", "file://out#rtcm3"
        return ["str2str", *ends, "-msg", "1006(10),1077,1087,1097,1127"]

    our_ms, our_mb = measure(ours, epochs)
    print(f"dgps base  {our_ms:5.1f} ms an epoch  {our_mb:4.0f} MB")
    if shutil.which("str2str"):
        ms, mb = measure(peer, epochs)
        print(f"str2str    {ms:5.1f} ms an epoch  {mb:4.0f} MB  (CPU ratio {our_ms / ms:.1f})")


if __name__ == "__main__":
    main()
