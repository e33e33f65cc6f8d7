"""The start of the files that `dgps demo` leaves behind, made without its services."""

from datetime import UTC, datetime

from dgps.ephemeris import UtcOffset
from dgps.formats.rinex.navigation_writer import navigation_file
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import calendar
from dgps.simulation import Sky, simulate
from dgps.simulation.sky import KLOBUCHAR
from rover.demo.bench import BASE, ROVER
from rover.demo.show import SEED
from tests.in_process import dgps

SKY = Sky("GE", seed=SEED)
DATE = calendar(SKY.start_ns).date()
EPOCHS = 40


def write_demo_files(parent):
    folder = parent / "dgps-demo"
    folder.mkdir()
    navigation = SKY.ephemerides(SKY.start_ns), KLOBUCHAR, UtcOffset(), datetime.now(UTC)
    (folder / "brdc.nav").write_bytes(navigation_file(*navigation))
    for receiver in BASE, ROVER:
        path, stream = folder / f"{receiver.name.lower()}.rtcm3", Rtcm3Stream(receiver.station)
        path.write_bytes(b"".join(map(stream.encode, simulate(SKY, receiver, EPOCHS))))
        dgps("convert", path, "--date", DATE, "-o", path.with_suffix(".obs"))
    return folder
