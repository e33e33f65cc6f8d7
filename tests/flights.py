"""A simulated base and rover as RINEX files, for the tests of `dgps solve`."""

import io
from functools import cache

from dgps.files.rinex_output import RinexOutput
from dgps.simulation import Receiver, Sky, circle, simulate

SKY = Sky(systems="GE", seed=3)
BASE = Receiver("BASE")
# Its time tags are 8 ms from GPS time, as a u-blox's may be.
DRONE = BASE.neighbour("DRONE", 200, 100, 60, motion=circle(40, 10), clock_m=2.4e6)


@cache
def _rinex(receiver, duration_s, interval_s):
    output = RinexOutput(io.BytesIO(), {})
    for event in simulate(SKY, receiver, duration_s, interval_s):
        output.add(event)
    output.flush()
    output.complete_header(receiver.name)
    return b"".join(output.observation_file(lambda share: None)), output.navigation_file()


def flight(folder, duration_s=20, interval_s=1.0):
    """The arguments of `dgps solve`."""
    rover, base, nav = folder / "rover.obs", folder / "base.obs", folder / "sky.nav"
    rover.write_bytes(_rinex(DRONE, duration_s, interval_s)[0])
    for path, content in zip((base, nav), _rinex(BASE, duration_s, interval_s), strict=True):
        path.write_bytes(content)
    return [rover, "--base", base, "--nav", nav, "--base-ecef", *BASE.ecef_m]
