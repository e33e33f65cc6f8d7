"""Networks for the tests: the Dutch stations' first hours as files, and a simulated one."""

from dataclasses import replace
from functools import cache

import numpy as np
import yaml

from base_station.network.levelling import Leveller
from base_station.network.master import Master
from base_station.network.vrs import VirtualStations
from dgps.estimation.options import Options
from dgps.files.recording import Recording
from dgps.geodesy import ecef_to_geodetic
from dgps.observations import Observations, Station
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import as_rtcm3, split
from tests.in_process import dgps
from tests.processes import read_rows
from tests.support import case

DUTCH = "networks/netherlands_2021"
CENTRE = Receiver("CENTRE")
CORNERS_KM = {"NE": (60, 50), "NW": (-50, 60), "SW": (-60, -50), "SE": (50, -60), "N": (0, 110)}
STATIONS = [
    CENTRE.neighbour(name, 1e3 * east, 1e3 * north, clock_m=4e4 * n, drift_m_per_s=3.0 * n)
    for n, (name, (east, north)) in enumerate(CORNERS_KM.items())
]
SKY = Sky(seed=5)


class Dutch:
    """Each station's first `epochs`, of GPS, as an RTCM 3 file in `folder`."""

    def __init__(self, folder, epochs):
        source, self.facts = case(DUTCH)
        self.folder, self.nav = folder, source / self.facts["nav"][0]
        self.ecef = {name: each["ecef"] for name, each in self.facts["stations"].items()}
        self.files = {name: folder / f"{name}.rtcm3" for name in self.ecef}
        self.epochs = {}
        for name, path in self.files.items():
            blocks = []
            for event in Recording([source / self.facts["stations"][name]["file"]], systems="G"):
                blocks += [event] * isinstance(event, Observations)
                if sum(map(len, blocks)) >= epochs:
                    break
            station = Station(antenna_ecef_m=tuple(self.ecef[name]))
            self.epochs[name] = Observations.concatenate(blocks)[:epochs]
            path.write_bytes(as_rtcm3([station, self.epochs[name]]))
        self.network = self.write_network("network.yaml", self.files)

    def write_network(self, name, inputs, ecef=None, **keys):
        ecef, path = self.ecef | (ecef or {}), self.folder / name
        stations = {
            n: {"input": str(each)} | ({"ecef": ecef[n]} if ecef[n] else {})
            for n, each in inputs.items()
        }
        path.write_text(yaml.safe_dump({"stations": stations, **keys}, sort_keys=False))
        return path

    def solve(self, name, *options):
        track = self.folder / "track.csv"
        sky = "--nav", self.nav, "--systems", "G", "--mask", 10
        dgps("solve", self.files[name], *sky, *options, "-o", track)
        return read_rows(track)


def positions_m(rows):
    return np.array([[float(row[axis]) for axis in ("x_m", "y_m", "z_m")] for row in rows])


def rms_m(ecef_m, truth_m):
    return np.sqrt(np.mean(np.sum((ecef_m - truth_m) ** 2, axis=1)))


@cache
def observed(receiver, duration_s=600, interval_s=5, sky=SKY):
    """A Navigation, and the receiver's epochs as one block."""
    return split(list(simulate(sky, receiver, duration_s, interval_s)))


class Simulated:
    """A master of `STATIONS`. A test may change `epochs` before it calls `blocks`."""

    def __init__(self, stations=STATIONS, said=None, sky=SKY):
        positions = {each.name: each.ecef_m for each in stations} | (said or {})
        self.navigation = observed(stations[0], sky=sky)[0]
        self.epochs = {each.name: observed(each, sky=sky)[1] for each in stations}
        self.time_ns = self.epochs[stations[0].name].time_ns
        self.master = Master(self.navigation, positions, Options(systems="GE"))

    def blocks(self, size=1000):
        for start in range(0, len(self.time_ns), size):
            span_ns = self.time_ns[start : start + size]
            parts = (e.select_epochs(np.isin(e.time_ns, span_ns)) for e in self.epochs.values())
            yield self.master.process(dict(enumerate(parts)))

    def in_use(self):
        """By name, for each epoch."""
        return dict(zip(self.epochs, next(self.blocks()).in_use, strict=True))

    def stream(self, kind, ecef_m, size=1000):
        stations, leveller = VirtualStations(self.master, kind, station_id=7), Leveller()
        lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
        stations.places.move("rover", *np.degrees([lat_rad, lon_rad]).tolist(), height_m)
        served = (
            each for block in self.blocks(size) for each in stations.serve(leveller.level(block))
        )
        return b"".join(b"".join(epochs) for _, epochs in served)

    def silence(self, name, epochs):
        keep = np.ones(len(self.time_ns), bool)
        keep[epochs] = False
        self.epochs[name] = self.epochs[name].select_epochs(keep)

    def move(self, station, start, stop=None, **offset_m):
        """Its antenna stands elsewhere for these epochs."""
        here = self.epochs[station.name]
        moved = replace(station, ecef_m=station.neighbour("", **offset_m).ecef_m)
        parts = here[:start], observed(moved)[1][start:stop], here[stop or len(here) :]
        self.epochs[station.name] = Observations.concatenate(parts)
