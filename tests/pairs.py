"""The real base and rover pairs, read once and solved in this process."""

import csv
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from dgps.estimation.both_ways import solve_both_ways
from dgps.estimation.corrections.base import Base
from dgps.estimation.merging import blocks_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.files.recording import Recording
from dgps.formats.rtcm2 import Rtcm2Decoder, Rtcm2Stream
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS, WEEK_NS, noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.simulation import simulate
from dgps.solutions import Mode, Solutions
from tests.support import case, packaged


class SharedName(str):
    """The name of a pair under ../shared: a test that uses one belongs to that group."""


GEONET, ZEGVELD, BELL = map(SharedName, ["geonet_3km", "zegveld_delft_35km", "bell_ebre_115km"])
NAGOYA, STROMLO = map(SharedName, ["nagoya_mosaic_1m", "stromlo_rtcm3_70m"])
FUJISAWA, FOREST = map(SharedName, ["fujisawa_kinematic_5km", "rosalia_forest_560m"])
STREETS = SharedName("field/cardedeu_car_14km")  # as CARDEDEU, but with a truth
GPS_PAIRS = GEONET, ZEGVELD, BELL
OPEN_SKY = *GPS_PAIRS, NAGOYA, STROMLO, FUJISAWA

ONE_MINUTE, CARDEDEU = "cssrlib_static_5km", "cardedeu_car_14km"
PACKAGED = {
    # A Septentrio 5 km from GEONET's Fujisawa. Both positions are those of cssrlib's examples.
    ONE_MINUTE: {
        "folder": "cssrlib/data",
        "rover": "SEPT078M1.21O",
        "base": "3034078M1.21O",
        "nav": ["SEPT078M.21P"],
        "base_ecef": [-3959400.631, 3385704.533, 3667523.111],
        "truth_ecef": [-3962108.673, 3381309.574, 3668678.638],
    },
    # A car in narrow streets. The package's own trajectory is metres off, so there is no truth.
    CARDEDEU: {
        "folder": "gnss_benchmark/datasets/mosaicx5_multi_dynamic",
        "rover": "CARD00ESP_R_20203341240_20M_01S_MO.rnx",
        "base": "MARE00ESP_R_20203341240_20M_01S_MO.rnx",
        "nav": ["CARD00ESP_R_20203340900_15H_MN.rnx"],
        "base_ecef": [4777633.9526, 203108.9874, 4206595.2001],
    },
}


@dataclass(frozen=True)
class Pair:
    name: str
    facts: dict
    rover: list
    base: list
    nav: list

    def navigation(self):
        navigation = Navigation()
        for event in self.nav:
            navigation.add(event)
        return navigation

    def solve(self, *, standalone=False, both_ways=False, **options):
        rover = Rover(self.navigation(), Options(**options), self.facts["base_ecef"])
        blocks = blocks_in_step(rover, self.rover, () if standalone else self.base)
        if both_ways:
            ranges = (each for block in blocks for each in rover.ranges(block))
            return Solutions.concatenate(list(solve_both_ways(rover, ranges)))
        return Solutions.concatenate(list(map(rover.solve, blocks)))

    def edit(self, rover=None, base=None):
        """With these functions applied to the blocks of observations."""
        return replace(self, rover=_edited(self.rover, rover), base=_edited(self.base, base))

    def first(self, epochs, block=1000):
        return replace(
            self, rover=_cut(self.rover, epochs, block), base=_cut(self.base, epochs, block)
        )

    def between(self, start_s, end_s):
        """These seconds of the rover's recording and the base's, with every ephemeris given."""
        start_ns = self.time_ns[0] + round((start_s - 0.1) * SECOND_NS)
        end_ns = start_ns + round((end_s - start_s) * SECOND_NS)

        def within(events):
            blocks = [e for e in events if isinstance(e, Observations)]
            whole = Observations.concatenate(blocks)
            stations = [e for e in events if isinstance(e, Station)][-1:]
            return [*stations, whole[slice(*whole.time_ns.searchsorted([start_ns, end_ns]))]]

        heard = [e for e in self.rover + self.base if not isinstance(e, Observations | Station)]
        return replace(self, rover=within(self.rover), base=within(self.base), nav=self.nav + heard)

    def through_rtcm2(self, **options):
        """With the base's observations replaced by what its RTCM 2.3 bytes decode to."""
        navigation, ecef_m = self.navigation(), tuple(self.facts["base_ecef"])
        base = Base(navigation, ecef_m, Options(**options))
        stream, data = Rtcm2Stream(Station(station_id=7, antenna_ecef_m=ecef_m)), b""
        for event in self.base:
            navigation.add(event)
            if isinstance(event, Observations) and len(event):
                data += b"".join(map(stream.encode, base.correct(event).ranges(7)))
        decoder = Rtcm2Decoder(int(self.time_ns[0]))
        return replace(self, base=decoder.feed(data) + decoder.finish())

    @property
    def time_ns(self):
        return np.concatenate([e.time_ns for e in self.rover if isinstance(e, Observations)])

    def errors_enu_m(self, fixes, mode=Mode.DGPS):
        """NaN at epochs of another mode, or without truth."""
        truth_m = self.facts.get("truth_ecef")
        if truth_m is None:
            with (self.facts["folder"] / self.facts["truth_file"]).open() as file:
                rows = csv.DictReader(file)
                track = {float(row["gps_tow"]): [float(row[k]) for k in "xyz"] for row in rows}
            tows = np.round(fixes.time_ns % WEEK_NS / SECOND_NS)
            truth_m = np.array([track.get(tow, [np.nan] * 3) for tow in tows])
        return np.where((fixes.mode == mode)[:, None], ecef_to_enu_m(fixes.ecef_m, truth_m), np.nan)

    def errors_m(self, fixes, mode=Mode.DGPS):
        return np.linalg.norm(self.errors_enu_m(fixes, mode), axis=1)

    def rms_m(self, fixes, mode=Mode.DGPS):
        return np.sqrt(np.nanmean(self.errors_m(fixes, mode) ** 2))


def described(name):
    """A pair's folder, and its files and positions."""
    if name in PACKAGED:
        return packaged(PACKAGED[name]["folder"]), PACKAGED[name]
    return case(name if "/" in name else f"pairs/{name}")


@cache
def pair(name):
    folder, facts = described(name)
    facts = facts | {"folder": folder}
    near_ns = noon_ns(date.fromisoformat(facts["date"])) if "date" in facts else None

    def read(*names):
        return list(Recording([folder / each for each in names], near_ns)) if names else []

    return Pair(name, facts, read(facts["rover"]), read(facts["base"]), read(*facts["nav"]))


def simulated(sky, base, rover, duration_s, interval_s=1.0):
    """Two simulated receivers as a pair; the truth is the rover's at every epoch."""
    heard = (list(simulate(sky, each, duration_s, interval_s)) for each in (rover, base))
    truth_m = rover.position_at(np.arange(round(duration_s / interval_s)) * interval_s)
    return Pair("simulated", {"base_ecef": base.ecef_m, "truth_ecef": truth_m}, *heard, [])


def _edited(events, function):
    return [function(e) if function and isinstance(e, Observations) else e for e in events]


def _cut(events, epochs, block):
    kept = []
    for event in events:
        if not isinstance(event, Observations):
            kept.append(event)
            continue
        event = event[:epochs]
        kept += [event[at : at + block] for at in range(0, len(event), block)]
        if not (epochs := epochs - len(event)):
            break
    return kept
