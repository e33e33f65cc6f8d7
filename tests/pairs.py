"""The real base and rover pairs, read once and solved in this process."""

import csv
from dataclasses import dataclass, replace
from datetime import date
from functools import cache

import numpy as np

from dgps.estimation.corrections.base import Base
from dgps.estimation.merging import solve_in_step
from dgps.estimation.options import Options
from dgps.estimation.rover import Rover
from dgps.files.recording import Recording
from dgps.formats.rtcm2 import Rtcm2Decoder, Rtcm2Stream
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS, WEEK_NS, noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.solutions import Mode, Solutions
from tests.support import case

GEONET, ZEGVELD, BELL = "geonet_3km", "zegveld_delft_35km", "bell_ebre_115km"
NAGOYA, STROMLO = "nagoya_mosaic_1m", "stromlo_rtcm3_70m"
FUJISAWA, FOREST = "fujisawa_kinematic_5km", "rosalia_forest_560m"
GPS_PAIRS = GEONET, ZEGVELD, BELL
OPEN_SKY = *GPS_PAIRS, NAGOYA, STROMLO, FUJISAWA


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

    def solve(self, *, standalone=False, **options):
        rover = Rover(self.navigation(), Options(**options), self.facts["base_ecef"])
        blocks = solve_in_step(rover, self.rover, () if standalone else self.base)
        return Solutions.concatenate(list(blocks))

    def edit(self, rover=None, base=None):
        """With these functions applied to the blocks of observations."""
        return replace(self, rover=_edited(self.rover, rover), base=_edited(self.base, base))

    def first(self, epochs, block=1000):
        return replace(
            self, rover=_cut(self.rover, epochs, block), base=_cut(self.base, epochs, block)
        )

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
            with (case(f"pairs/{self.name}")[0] / self.facts["truth_file"]).open() as file:
                rows = csv.DictReader(file)
                track = {float(row["gps_tow"]): [float(row[k]) for k in "xyz"] for row in rows}
            tows = np.round(fixes.time_ns % WEEK_NS / SECOND_NS)
            truth_m = np.array([track.get(tow, [np.nan] * 3) for tow in tows])
        return np.where((fixes.mode == mode)[:, None], ecef_to_enu_m(fixes.ecef_m, truth_m), np.nan)

    def rms_m(self, fixes, mode=Mode.DGPS):
        return np.sqrt(np.nanmean(np.sum(self.errors_enu_m(fixes, mode) ** 2, axis=1)))


@cache
def pair(name):
    folder, facts = case(f"pairs/{name}")
    near_ns = noon_ns(date.fromisoformat(facts["date"])) if "date" in facts else None

    def read(*names):
        return list(Recording([folder / each for each in names], near_ns)) if names else []

    return Pair(name, facts, read(facts["rover"]), read(facts["base"]), read(*facts["nav"]))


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
