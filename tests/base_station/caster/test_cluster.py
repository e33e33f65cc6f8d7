"""Two real nodes and a real Redis."""

import resource
import selectors
import signal
import subprocess
import time

import pytest

from base_station.caster.settings import Redis
from dgps.errors import ConfigError
from dgps.formats.rtcm3.frames import FrameSplitter
from dgps.links.address import Address, Secret
from tests.casters import MOUNTPOINTS, epoch, login, save_users, station
from tests.link_support import connect, running, service, wait_until
from tests.support import free_port, program

RECOVERY_S = 10
BASE_AND_ROVER = """
from dgps.formats.rtcm3.frames import frame
from itertools import count
def start():
    base = Connection([Link.parse(f"ntrip://:up-open@{{p}}/OPEN") for p in {places}], upload=True)
    base.start()
    numbers = count()
    every(0.2, lambda: base.send(frame(b"CP" + next(numbers).to_bytes(500))))
    file = open("{file}", "ab", buffering=0)
    Connection([Link.parse(f"ntrip://{{p}}/OPEN") for p in {places}], file.write).start()
"""


class RedisServer:
    def __init__(self, stack, folder):
        self._stack, self._folder, self._port = stack, folder, free_port()
        self.key = f"redis: redis://:hunter2@127.0.0.1:{self._port}/3\n"

    def start(self):
        options = f"--bind 127.0.0.1 --port {self._port} --requirepass hunter2 --dir {self._folder}"
        command = [program("redis-server"), *options.split(), "--save", ""]
        log = self._folder / "redis.log"
        self.process = self._stack.enter_context(running(command, log, stdout=subprocess.DEVNULL))
        connect(self._port).close()

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def redis(stack, tmp_path):
    return RedisServer(stack, tmp_path)


def wait_for_redis(*nodes, connected=True):
    wait_until(lambda: all(node.status()["redis"]["connected"] == connected for node in nodes))


def test_nodes_share_streams_table_and_ownership_and_outlive_redis(launch, redis, tmp_path):
    save_users(tmp_path, ann="pw")
    one = launch(MOUNTPOINTS + redis.key, "one")
    source, private = one.source(), one.source("SHUT")  # Redis is not up yet
    source.send(station(52, 4))
    redis.start()
    wait_for_redis(one)
    only_open = "mountpoints: {OPEN: {source_password: up-open, public: true}}\n"
    two = launch(f"{only_open}users: users.json\n{redis.key}", "two")
    wait_until(lambda: len(two.table()) == 2)
    assert two.table()["OPEN"][9:11] == ["52.00", "4.00"]
    assert " 401 " in two.get("SHUT").reply()
    near, far, allowed = one.client(), two.client(), two.client("SHUT", login("ann:pw"))
    source.send(epoch(1)), private.send(epoch(9))
    near.expect(station(52, 4) + epoch(1))
    far.expect(station(52, 4) + epoch(1))
    allowed.expect(epoch(9))
    assert two.offer().reply() == "ERROR - Mount Point Taken or Invalid\r\n"

    redis.process.send_signal(signal.SIGSTOP)
    source.send(epoch(2))
    near.expect(epoch(2))
    wait_for_redis(one, two, connected=False)
    redis.kill()
    source.send(epoch(3))
    near.expect(epoch(3))
    redis.start()
    wait_for_redis(one, two)

    source.close()
    wait_until(lambda: "OPEN" not in two.table())
    two.source().send(epoch(4))
    near.expect(epoch(4))
    far.expect(epoch(4))
    assert all("hunter2" not in node.log.read_text() + str(node.status()) for node in (one, two))


def test_corrections_return_after_a_node_dies_and_redis_restarts(launch, redis, stack, tmp_path):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    redis.start()
    nodes = [launch(MOUNTPOINTS + redis.key, name) for name in ("one", "two")]
    wait_for_redis(*nodes)
    rover = tmp_path / "rover.rtcm3"
    rover.touch()
    body = BASE_AND_ROVER.format(places=[f"127.0.0.1:{node.port}" for node in nodes], file=rover)
    stack.enter_context(service(body, tmp_path / "ends.log"))
    wait_until(lambda: rover.stat().st_size and all(node.table() for node in nodes))
    asked = [node.get("OPEN") for node in nodes for _ in range(500)]
    assert {end.read(12) for end in asked} == {b"ICY 200 OK\r\n"}
    streams = {end.socket: b"" for end in asked}
    survivors = list(streams)[500:]
    selector = stack.enter_context(selectors.DefaultSelector())
    for each in streams:
        selector.register(each, selectors.EVENT_READ)

    def drain():
        for key, _ in selector.select(0):
            streams[key.fileobj] += (data := key.fileobj.recv(1 << 16))
            if not data:
                selector.unregister(key.fileobj)
        return min(
            rover.stat().st_size - marks[rover], *(len(streams[s]) - marks[s] for s in survivors)
        )

    for fault in (lambda: None, nodes[0].process.kill, lambda: (redis.kill(), redis.start())):
        fault()
        began_s = time.monotonic()
        marks = {rover: rover.stat().st_size} | {each: len(streams[each]) for each in survivors}
        wait_until(lambda: drain() > 2000)
        assert time.monotonic() - began_s < RECOVERY_S
    wait_for_redis(nodes[1])
    for stream in (*streams.values(), rover.read_bytes()):
        assert stream and b"".join(FrameSplitter().feed(stream)) == stream


def test_redis_urls(monkeypatch):
    assert Redis.parse("redis://host") == Redis(Address("host", 6379), 0, "", Secret())
    monkeypatch.setenv("URL", "redis://me:p%40ss@[::1]:7/2")
    assert Redis.parse("env:URL") == Redis(Address("::1", 7), 2, "me", Secret("p@ss"))
    with pytest.raises(ConfigError, match="expected redis://") as fault:
        Redis.parse("http://:hunter2@host")
    assert "hunter2" not in str(fault.value)
