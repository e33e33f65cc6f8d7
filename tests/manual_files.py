"""Simulated stand-ins for the files that the manual's reader would download or record."""

import numpy as np

from dgps import Navigation, satellite_name
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.gpstime import SECOND_NS, calendar
from dgps.simulation import simulate
from rover.demo.bench import BASE
from tests.antex_samples import antenna, antex
from tests.in_process import dgps
from tests.library.demo_files import DATE, EPOCHS, SKY, write_demo_files

STATIONS_KM = {"north": (0, 60), "east": (60, -30), "west": (-60, -30)}  # east and north of BASE


def write_manual_files(parent):
    folder = write_demo_files(parent)
    pair = "rover.obs", "--base", "base.obs", "--nav", "brdc.nav"
    dgps("solve", *pair, "-o", "live.csv", cwd=folder)
    (folder / "igs.sp3").write_text(_sp3())
    offsets_mm = {"G01": (0, 0, 90), "G02": (0, 0, 120)}
    (folder / "igs20.atx").write_text(antex(antenna("", offsets_mm, name="TRM59800.00     SCIS")))
    exposure = calendar(SKY.start_ns + 10 * SECOND_NS + SECOND_NS // 4)
    (folder / "events.csv").write_text(f"gps_time\n{exposure.isoformat()}\n")
    for name, (east_km, north_km) in STATIONS_KM.items():
        station = BASE.neighbour(name, 1e3 * east_km, 1e3 * north_km)
        stream, path = Rtcm3Stream(station.station), folder / f"{name}.rtcm3"
        path.write_bytes(b"".join(map(stream.encode, simulate(SKY, station, EPOCHS))))
        dgps("convert", path, "--date", DATE, "-o", path.with_suffix(".obs"))
    return folder


def _sp3():
    """The broadcast orbits, as if they were precise."""
    navigation, ephemerides = Navigation(), SKY.ephemerides(SKY.start_ns)
    for ephemeris in ephemerides:
        navigation.add(ephemeris)
    satellites = np.unique([ephemeris.satellite for ephemeris in ephemerides])
    lines = ["#dP2024  5 15  0  0  0.00000000      13 ORBIT IGS20 FIT  IGS", "%c M  cc GPS"]
    for time_ns in SKY.start_ns + 300 * SECOND_NS * np.arange(-6, 7):
        states = navigation.states(satellites, np.full(len(satellites), time_ns))
        lines.append(f"*  {calendar(int(time_ns)):%Y %m %d %H %M %S}.00000000")
        # Unlike the broadcast clock, a precise one leaves out relativity, −2·r·v/c².
        clock_s = (
            states.clock_s + 2 * np.vecdot(states.position_m, states.velocity_m_per_s) / 3e8**2
        )
        for satellite, *values in zip(
            satellites, *states.position_m.T / 1e3, clock_s * 1e6, strict=True
        ):
            if np.isfinite(values).all():
                lines.append(
                    f"P{satellite_name(satellite)}" + "".join(f"{v:14.6f}" for v in values)
                )
    return "\n".join([*lines, "EOF", ""])
