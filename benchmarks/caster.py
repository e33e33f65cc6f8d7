"""The caster under load, as ratios to the least work that could serve it (Linux, loopback).

Each round loads ../shared/tools/caster_floor.py, then `dgps caster`, then `dgps caster` while it
also has clients that never read, clients that trickle their headers and a password guesser.
`--costs` measures instead what a stream costs a cluster, and a TLS client or a login a node.
"""

import argparse
import base64
import itertools
import json
import multiprocessing
import resource
import socket
import ssl
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.synchronize import Event
from pathlib import Path

from base_station.caster.users import User, hash_password, write_users
from dgps.formats.rtcm3.frames import FrameSplitter

SHARED = Path(__file__).resolve().parents[2] / "shared"
LOG = SHARED / "data/streams/GMSD7_20121014.rtcm3"
HOST, GUESSER = "127.0.0.1", "127.0.0.2"
NUISANCES = 500  # of each kind
GUESSES_PER_S = 100
STREAMS = TLS_CLIENTS = 1000
LOGINS = 200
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
    parser.add_argument("--costs", action="store_true")
    arguments = parser.parse_args()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "caster.yaml")
        if arguments.costs:
            cluster_costs(config, arguments.seconds)
            client_costs(config, arguments.seconds)
            return
        config.write_text(CONFIG)
        write_users(config.with_name("users.json"), {"rover": User(hash_password("right"))})
        runs: dict[str, list[dict[str, float]]] = {"floor": [], "dgps": [], "dgps, pestered": []}
        for _, name in itertools.product(range(arguments.rounds), runs):
            runs[name].append(measure(name, config, arguments.clients, arguments.seconds))
            print(f"{name}: {runs[name][-1]}", file=sys.stderr)
    report(runs)


def free_port() -> int:
    with socket.create_server((HOST, 0)) as free:
        return free.getsockname()[1]


@contextmanager
def serving(port: int, *command: object) -> Iterator[int]:
    """Yield the id of a process, once it listens."""
    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as process:
        try:
            while process.poll() is None:
                with suppress(ConnectionRefusedError), socket.create_connection((HOST, port)):
                    break
                time.sleep(0.05)
            yield process.pid
        finally:
            process.terminate()


def caster(config: Path, port: int) -> tuple[object, ...]:
    return sys.executable, "-m", "dgps_cli", "caster", "--config", config, "--listen", port


def measure(name: str, config: Path, clients: int, seconds: int) -> dict[str, float]:
    port, done = free_port(), multiprocessing.Event()
    floor = sys.executable, SHARED / "tools/caster_floor.py", "--port", port
    with serving(port, *(floor if name == "floor" else caster(config, port))) as pid:
        if "pestered" in name:
            multiprocessing.Process(target=pester, args=(port, done), daemon=True).start()
        load = sys.executable, SHARED / "tools/caster_load.py", LOG, "--port", port, "--pid", pid
        load += "--clients", clients, "--seconds", seconds
        try:
            return json.loads(subprocess.check_output(list(map(str, load))))
        finally:
            done.set()


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / 100


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def ask(
    stack: ExitStack, port: int, request: str, tls: ssl.SSLContext | None = None
) -> socket.socket:
    end = socket.create_connection((HOST, port), 30)
    end = stack.enter_context(tls.wrap_socket(end, server_hostname="localhost") if tls else end)
    end.sendall(f"{request}\r\n\r\n".encode())
    if not end.recv(12).startswith(b"ICY"):
        raise SystemExit("the caster refused a connection")
    return end


def stream(sources: list[socket.socket], clients: list[socket.socket], seconds: int) -> None:
    """An epoch of 1 kB from each source each second, which every client must get."""
    epoch = b"".join(FrameSplitter().feed(LOG.read_bytes()[:4096])[:4])
    for _ in range(seconds):
        due_s = time.monotonic() + 1
        for source in sources:
            source.sendall(epoch)
        for client in clients:
            if client.makefile("rb").read(len(epoch)) != epoch:
                raise SystemExit("an epoch was not delivered")
        time.sleep(max(due_s - time.monotonic(), 0))


def cluster_costs(config: Path, seconds: int) -> None:
    redis, first, second = free_port(), free_port(), free_port()
    mountpoints = (f"  M{n}: {{source_password: pw, public: true}}\n" for n in range(STREAMS))
    config.write_text(f"redis: redis://{HOST}:{redis}\nmountpoints:\n{''.join(mountpoints)}")
    server = "redis-server", "--bind", HOST, "--port", redis, "--save", "", "--dir", config.parent
    with ExitStack() as stack:
        pids = {
            "redis": stack.enter_context(serving(redis, *server)),
            "the node with the sources": stack.enter_context(
                serving(first, *caster(config, first))
            ),
            "another node": stack.enter_context(serving(second, *caster(config, second))),
        }
        sources = [ask(stack, first, f"SOURCE pw /M{n}") for n in range(STREAMS)]
        time.sleep(2)
        clients = [ask(stack, second, f"GET /M{n}") for n in range(STREAMS)]
        before_s = {name: cpu_s(pid) for name, pid in pids.items()}
        stream(sources, clients, seconds)
        print(f"{STREAMS} streams, each with a client on another node:")
        for name, pid in pids.items():
            share = (cpu_s(pid) - before_s[name]) / seconds
            print(f"  {name}: {share:.3f} of a core, {resident_mb(pid):.0f} MB")


def client_costs(config: Path, seconds: int) -> None:
    port, secure, pem = free_port(), free_port(), config.with_name("caster.pem")
    openssl = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout -"
    command = [*openssl.split(), "-subj", "/CN=localhost"]
    pem.write_bytes(subprocess.run(command, capture_output=True, check=True).stdout)
    users = {f"rover{n}": User(hash_password("pw")) for n in range(LOGINS)}
    write_users(config.with_name("users.json"), users)
    config.write_text(f"{CONFIG}tls_listen: {secure}\ntls_certificate: {pem}")
    with serving(secure, *caster(config, port)) as pid, ExitStack() as stack:
        source, _ = (ask(stack, port, f"SOURCE secret /{name}") for name in ("LOAD", "PRIVATE"))
        began_s, began_mb, tls = (
            cpu_s(pid),
            resident_mb(pid),
            ssl.create_default_context(cafile=pem),
        )
        clients = [ask(stack, secure, "GET /LOAD", tls) for _ in range(TLS_CLIENTS)]
        joined_s = cpu_s(pid)
        stream([source], clients, seconds)
        print(
            f"a TLS client: {1e3 * (joined_s - began_s) / TLS_CLIENTS:.2f} ms to join, "
            f"{1e6 * (cpu_s(pid) - joined_s) / seconds / TLS_CLIENTS:.0f} µs an epoch, "
            f"{1e3 * (resident_mb(pid) - began_mb) / TLS_CLIENTS:.0f} kB"
        )
        for which in ("first", "later"):
            began_s = cpu_s(pid)
            for name in users:
                login = base64.b64encode(f"{name}:pw".encode()).decode()
                ask(stack, port, f"GET /PRIVATE\r\nAuthorization: Basic {login}")
            print(f"a user's {which} login: {1e3 * (cpu_s(pid) - began_s) / LOGINS:.1f} ms")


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
