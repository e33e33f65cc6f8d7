"""Every hop from the receivers to the rover fails in turn, at default settings."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

from tests.link_support import wait_until
from tests.processes import Services, port_of
from tests.stromlo import rms_m
from tests.support import free_port

CASTER = "mountpoints: {BASE: {source_password: up, public: true}}"
MAX_AGE_S = 60
RECOVERY_S = 15
SPEED = 10  # a cut then outlasts both the maximum age and the links' patience


class Caster:
    """Fails as a process does: killed and started again, or hung."""

    def __init__(self, start):
        self.port, self._start = free_port(), start
        self._run()

    def close(self):
        self._service.process.kill()
        self._service.process.wait()

    def stall(self):
        self._service.process.send_signal(signal.SIGSTOP)

    def restore(self):
        if self._service.process.poll() is None:
            self._service.process.send_signal(signal.SIGCONT)
        else:
            self._run()

    def _run(self):
        self._service = self._start.caster(CASTER, self.port)
        self._service.logged("caster at")


def test_the_rover_returns_to_dgps_after_each_cut(pair, tmp_path):
    def run(fault):
        (tmp_path / fault).mkdir()
        with Services(tmp_path / fault) as start:
            cut_each_hop(start, pair, fault)

    with ThreadPoolExecutor() as pool:  # side by side, since both mostly wait
        list(pool.map(run, ["close", "stall"]))


def cut_each_hop(start, pair, fault):
    replay, caster = start.replay(pair.base, pair.rover, speed=SPEED), Caster(start)
    base_receiver, own_receiver = (start.relay(port_of(link)) for link in replay.links)
    rover_link = start.relay(caster.port)
    upload = f"ntrip://:up@127.0.0.1:{caster.port}/BASE"
    start.base(base_receiver.link, *pair.at_base, "--upload", upload).logged(": connected")
    corrections = f"ntrip://127.0.0.1:{rover_link.port}/BASE"
    rover = start.rover(own_receiver.link, "--corrections", corrections)
    wait_until(lambda: sum(row["mode"] == "dgps" for row in rover.rows()) > 4 * SPEED)

    def is_corrected_after(count):
        return any(
            row["mode"] == "dgps" and float(row["age_s"]) < 30 for row in rover.rows()[count:]
        )

    hops = {"base's receiver": base_receiver, "caster": caster, "rover's link": rover_link}
    for name, hop in (hops | {"rover's receiver": own_receiver}).items():
        getattr(hop, fault)()
        if name in hops:
            wait_until(lambda: rover.last("mode") == "single")
        else:
            wait_until(lambda: rover.status()["links"][0]["fault"])
            time.sleep(1)  # for the epochs that still wait
        count = len(rover.rows())
        hop.restore()
        began_s = time.monotonic()
        wait_until(lambda count=count: is_corrected_after(count))
        print(f"{name}, {fault}: dgps after {(took_s := time.monotonic() - began_s):.1f} s")
        assert took_s <= RECOVERY_S, (name, fault)

    rover.stop()
    rows = rover.rows()
    corrected = [row for row in rows if row["mode"] == "dgps"]
    assert max(float(row["age_s"]) for row in corrected) == MAX_AGE_S
    assert rms_m(corrected, pair.truth_ecef) < 1.5
    assert [row["time_s"] for row in rows] == sorted({row["time_s"] for row in rows})
    assert rover.log.count("the corrections are past the maximum age") >= len(hops)
