"""The caster under load, as ratios to the least work that could serve it (Linux, loopback).

Each round loads ../shared/tools/caster_floor.py, then `dgps caster`, then `dgps caster` while it
also has clients that never read, clients that trickle their headers and a password guesser.
"""

import argparse
import base64
import itertools
import json
import multiprocessing
import resource
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from multiprocessing.synchronize import Event
from pathlib import Path

from base_station.caster.users import User, hash_password, write_users

SHARED = Path(__file__).resolve().parents[2] / "shared"
HOST, GUESSER = "127.0.0.1", "127.0.0.2"
NUISANCES = 500  # of each kind
GUESSES_PER_S = 100
CONFIG = """
users: users.json
mountpoints:
  LOAD: {source_password: secret, public: true}
  PRIVATE: {source_password: secret}
"""
COLUMNS = ("delivered", "p50_ms", "p99_ms", "cpu_share", "rss_mb", "connect_s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "caster.yaml")
        config.write_text(CONFIG)
        write_users(config.with_name("users.json"), {"rover": User(hash_password("right"))})
        runs: dict[str, list[dict[str, float]]] = {"floor": [], "dgps": [], "dgps, pestered": []}
        for _, name in itertools.product(range(arguments.rounds), runs):
            runs[name].append(measure(name, config, arguments.clients, arguments.seconds))
            print(f"{name}: {runs[name][-1]}", file=sys.stderr)
    report(runs)


def measure(name: str, config: Path, clients: int, seconds: int) -> dict[str, float]:
    with socket.create_server((HOST, 0)) as free:
        port = free.getsockname()[1]
    command = ["-m", "dgps_cli", "caster", "--config", str(config), "--listen", str(port)]
    if name == "floor":
        command = [str(SHARED / "tools/caster_floor.py"), "--port", str(port)]
    caster = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
    done = multiprocessing.Event()
    try:
        wait_for(port)
        if "pestered" in name:
            multiprocessing.Process(target=pester, args=(port, done), daemon=True).start()
        load = [SHARED / "tools/caster_load.py", SHARED / "data/streams/GMSD7_20121014.rtcm3"]
        options = "--port", port, "--clients", clients, "--seconds", seconds, "--pid", caster.pid
        return json.loads(subprocess.check_output([sys.executable, *map(str, (*load, *options))]))
    finally:
        done.set()
        caster.terminate()
        caster.wait()


def wait_for(port: int) -> None:
    for _ in range(600):
        with suppress(ConnectionRefusedError), socket.create_connection((HOST, port)):
            return
        time.sleep(0.05)
    raise SystemExit("the caster did not start")


def pester(port: int, done: Event) -> None:
    """Keep up the number of stalled and trickling clients, and guess all the while."""
    stalled: list[socket.socket] = []
    trickling: list[socket.socket] = []
    guesses = itertools.count()
    with suppress(ConnectionRefusedError):  # the round is over
        while not done.is_set():
            stalled += filter(None, (stall(port) for _ in range(NUISANCES - len(stalled))))
            trickling = [each for each in trickling if trickle(each)]
            for _ in range(NUISANCES - len(trickling)):
                trickling.append(socket.create_connection((HOST, port)))
                trickling[-1].sendall(b"GET /LOAD HTTP/1.0\r\nX-Slow: ")
            for number in itertools.islice(guesses, GUESSES_PER_S):
                guess(port, number)
                time.sleep(1 / GUESSES_PER_S)


def stall(port: int) -> socket.socket | None:
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.connect((HOST, port))
    with suppress(ConnectionError):
        client.sendall(b"GET /LOAD HTTP/1.0\r\n\r\n")
        if client.recv(12).startswith(b"ICY"):  # not before the source has come
            return client
    client.close()
    return None


def trickle(client: socket.socket) -> bool:
    try:
        client.sendall(b"x")
    except OSError:
        client.close()
        return False
    return True


def guess(port: int, number: int) -> None:
    login = base64.b64encode(b"rover:guess%d" % number)
    client = socket.create_connection((HOST, port), source_address=(GUESSER, 0))
    with client, suppress(ConnectionError):
        client.sendall(b"GET /PRIVATE HTTP/1.0\r\nAuthorization: Basic %b\r\n\r\n" % login)
        client.recv(1024)


def report(runs: dict[str, list[dict[str, float]]]) -> None:
    """Medians, except that delivery is that of the worst round."""
    print(f"{'':16}" + "".join(f"{name:>11}" for name in (*COLUMNS, "p99/floor", "cpu/floor")))
    floor = None
    for name, rounds in runs.items():
        row = {key: statistics.median(each[key] for each in rounds) for key in COLUMNS}
        row["delivered"] = min(each["delivered"] for each in rounds)
        floor = floor or row
        ratios = (round(row[key] / max(floor[key], 1e-3), 2) for key in ("p99_ms", "cpu_share"))
        print(f"{name:16}" + "".join(f"{value:11g}" for value in (*row.values(), *ratios)))


if __name__ == "__main__":
    main()
