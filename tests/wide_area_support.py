"""Networks for the wide-area tests: seven real stations, thinned, and simulated ones."""

from dataclasses import replace
from functools import cache

import numpy as np

from base_station.network.master import Grid, Master
from base_station.network.wide_area import WideArea
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.files.recording import Recording
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Solutions
from tests.receiver_support import only
from tests.rtcm_support import decode
from tests.support import case

USER = Receiver("USER", clock_m=500.0)
MONITORS = [
    USER.neighbour(f"M{n}", east_km * 1e3, north_km * 1e3, clock_m=1e4 * n)
    for n, (east_km, north_km) in enumerate([(-500, -300), (400, -400), (450, 400), (-300, 500)])
]


def navigation_of(events):
    navigation = Navigation()
    for event in events:
        navigation.add(event)
    return navigation


def epochs_of(events):
    return Observations.concatenate(only(Observations, events))


def solve(navigation, epochs, corrections=(), **options):
    rover = Rover(navigation, Options(**options))
    return Solutions.concatenate(list(solve_in_step(rover, [epochs], corrections)))


def errors_m(fixes, truth_m):
    return np.linalg.norm(fixes.ecef_m - truth_m, axis=1)


def rms_m(fixes, truth_m):
    return np.sqrt(np.mean(errors_m(fixes, truth_m) ** 2))


class Network:
    """Stations by name, any of which can be the rover. Corrections go through their bytes."""

    def __init__(self, navigation, positions, epochs, systems="G"):
        self.navigation, self.positions, self.epochs = navigation, positions, epochs
        self.systems = systems

    def block(self, without=None):
        names = [name for name in self.positions if name != without]
        positions = {name: self.positions[name] for name in names}
        master = Master(self.navigation, positions, Options(systems=self.systems))
        return master.process(
            {at: master.grid.select(self.epochs[n]) for at, n in enumerate(names)}
        )

    def stream(self, *blocks):
        service = WideArea(self.navigation, Options(systems=self.systems))
        return b"".join(map(service.update, blocks))

    def decode(self, stream):
        return decode(stream, int(next(iter(self.epochs.values())).time_ns[0]))

    def solve(self, name, corrections=(), **options):
        return solve(
            self.navigation, self.epochs[name], corrections, systems=self.systems, **options
        )

    def rms_m(self, name, corrections=(), **options):
        return rms_m(self.solve(name, corrections, **options), self.positions[name])

    def spoilt(self, names, change):
        """`change` takes a station's epochs and gives others."""
        epochs = self.epochs | {name: change(self.epochs[name]) for name in names}
        return Network(self.navigation, self.positions, epochs, self.systems)


@cache
def simulated(duration_s=3600, interval_s=60, systems="G"):
    sky, receivers = Sky(systems), [USER, *MONITORS]
    events = {each.name: list(simulate(sky, each, duration_s, interval_s)) for each in receivers}
    positions = {each.name: each.ecef_m for each in receivers}
    epochs = {name: epochs_of(each) for name, each in events.items()}
    return Network(navigation_of(events[USER.name]), positions, epochs, systems)


@cache
def simulated_stream(*arguments):
    network = simulated(*arguments)
    return network.stream(network.block(without=USER.name))


def lengthened(epochs, rows, code_m, phase_m=0.0):
    """With these rows' ranges longer. GPS only."""
    wavelength_m = 299.792458 / np.where(epochs.signal // 32 == 1, 1575.42, 1227.6)
    return replace(
        epochs,
        code_m=epochs.code_m + rows * code_m,
        phase_cycles=epochs.phase_cycles + rows * phase_m / wavelength_m,
    )


@cache
def recorded(name="europe_2016", interval_s=300, hours=24, systems="G"):
    folder, facts = case(f"networks/{name}")
    navigation = navigation_of(e for each in facts["nav"] for e in Recording([folder / each]))
    positions, epochs = {}, {}
    for key, station in facts["stations"].items():
        whole = epochs_of(list(Recording([folder / station["file"]], systems=systems)))
        positions[key] = tuple(station["ecef"])
        epochs[key] = Grid(interval_s).select(whole)[: hours * 3600 // interval_s]
    return Network(navigation, positions, epochs, systems)
