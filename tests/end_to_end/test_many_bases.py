"""Our base and rover against casters that choose among bases, or share them."""

import time

from dgps.formats.rtcm3.frames import FrameSplitter
from tests.base_station.caster.test_cluster import RedisServer, wait_for_redis
from tests.link_support import wait_until
from tests.stromlo import rms_m

RECOVERY_S = 10
CASTER = """
mountpoints:
  FAR: {source_password: up, public: true}
  CLOSE: {source_password: up, public: true}
"""


def test_near_follows_the_rovers_gga_and_fails_over(start, pair):
    # The rover's own log serves as a second base, at no distance.
    replay, caster = start.replay(pair.base, pair.rover, pair.rover, speed=5), start.caster(CASTER)
    bases = [
        start.base(link, "--station-id", number, "--upload", caster.mountpoint(name, ":up"))
        for link, number, name in zip(replay.links, (1, 2), ("FAR", "CLOSE"), strict=False)
    ]
    rover = start.rover(replay.links[2], "--corrections", caster.mountpoint("NEAR"))
    wait_until(lambda: sum(row["mode"] == "dgps" for row in rover.rows()) >= 10)
    chosen = int(rover.last("station"))  # within the hysteresis, either may be the first
    bases[chosen - 1].stop()

    def from_the_other():
        rows = [row for row in rover.rows() if row["station"] == str(3 - chosen)]
        return len(rows) >= 10 and rows

    # One base's ranges with the other's position would put the rover 70 m out.
    assert rms_m(wait_until(from_the_other)[:1], pair.truth_ecef) < 3
    assert rms_m([row for row in rover.rows() if row["mode"] == "dgps"], pair.truth_ecef) < 1.5
    assert f"using the position that station {3 - chosen} sends" in rover.log


def test_base_and_rover_outlive_a_node_and_then_redis(start, pair, tmp_path):
    redis = RedisServer(start, tmp_path)
    redis.start()
    nodes = [start.caster(CASTER + redis.key) for _ in range(2)]
    replay = start.replay(pair.base, pair.rover, speed=5)
    wait_for_redis(*nodes)
    uploads = ", ".join(f'"{node.mountpoint("FAR", ":up")}"' for node in nodes)
    (tmp_path / "base.yaml").write_text(f"outputs: {{cluster: {{to: [{uploads}]}}}}")
    start.base(replay.links[0], *pair.at_base, "--config", "base.yaml").logged(": connected")
    taps = [start.relay(node.port) for node in nodes]
    links = [f"ntrip://127.0.0.1:{tap.port}/FAR?version=1" for tap in taps]
    rover = start.rover(replay.links[1], "--corrections", *links)

    def recovery_s():
        began_s, cut_s = time.monotonic(), rover.last("time_s") + 10  # past what was under way

        def is_corrected():
            rows = [row for row in rover.rows() if row["mode"] == "dgps"]
            return rows[-1]["time_s"] - float(rows[-1]["age_s"]) > cut_s

        wait_until(is_corrected)
        return time.monotonic() - began_s

    wait_until(lambda: rover.last("mode") == "dgps")
    nodes[0].process.kill()
    after_node_s = recovery_s()
    redis.kill()
    wait_for_redis(nodes[1], connected=False)
    redis.start()
    after_redis_s = recovery_s()
    print(f"corrections {after_node_s:.1f} s after the node, {after_redis_s:.1f} s after Redis")
    assert max(after_node_s, after_redis_s) <= RECOVERY_S
    for tap in taps:
        splitter = FrameSplitter()
        frames = splitter.feed(bytes(tap.downstream))
        assert not splitter.bad_frames
    assert frames
