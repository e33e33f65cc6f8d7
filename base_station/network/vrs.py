"""Virtual reference stations as streams of bytes, all of one kind made together."""

from collections.abc import Iterator
from enum import Enum
from itertools import islice, pairwise
from typing import Generic
from weakref import WeakKeyDictionary

import numpy as np

from base_station.network.levelling import Levelled
from base_station.network.master import Master
from base_station.network.places import Place, Places, Rover
from base_station.network.virtual import Interpolator, Virtual
from dgps.arrays import Bools, Ints, known
from dgps.corrections import RangeCorrections
from dgps.formats.rtcm2 import Rtcm2Stream
from dgps.formats.rtcm3 import msm
from dgps.formats.rtcm3.msm_ranges import SIGNAL_BIT, Ranges
from dgps.formats.rtcm3.msm_writer import write_msm
from dgps.formats.rtcm3.station import (
    encode_physical_station,
    encode_station,
    encode_text,
    encode_time,
)
from dgps.gpstime import SECOND_NS, gps_to_utc_ns, leap_seconds
from dgps.observations import Station
from dgps.signals import GLONASS, GPS, MILLISECOND_M

MSM_LEVEL = 4
REPEAT_NS = 10 * SECOND_NS


class Kind(Enum):
    """The value is what the stream says of itself."""

    RANGES = "Virtual station: code corrections, not for RTK"
    CODE = "Virtual station: code only, not for RTK"
    CARRIER = "Virtual station: the carrier has no whole cycles, not for RTK"


class VirtualStations(Generic[Rover]):
    """Tell `places` where the rovers are, and `serve` each of the master's blocks in order."""

    def __init__(self, master: Master, kind: Kind, station_id: int = 0) -> None:
        self.places = Places[Rover]()
        self._master, self.kind, self._station_id = master, kind, station_id
        self._rtcm2 = WeakKeyDictionary[Place[Rover], Rtcm2Stream]()
        self._announced = WeakKeyDictionary[Place[Rover], tuple[int, int]]()
        self.restart()

    def restart(self) -> None:
        """Forget all but the places, as when time has gone back."""
        self._interpolator = Interpolator(
            self._master.navigation,
            self._master.options.mask_deg,
            ranges=self.kind is Kind.RANGES,
            carrier=self.kind is Kind.CARRIER,
        )

    def serve(self, levelled: Levelled) -> Iterator[tuple[Place[Rover], list[bytes]]]:
        """Each place with its bytes for each epoch."""
        if not (places := self.places.all()):
            return
        numbers = np.array([place.number for place in places])
        places_m = np.array([place.ecef_m for place in places])
        virtual = self._interpolator.at(levelled, numbers, places_m)
        encode = self._as_rtcm2 if self.kind is Kind.RANGES else self._as_rtcm3
        yield from zip(places, encode(places, virtual), strict=True)

    def _as_rtcm2(self, places: list[Place[Rover]], virtual: Virtual) -> Iterator[list[bytes]]:
        rows = iter(_range_corrections(virtual, self._station_id))
        for place in places:
            if place not in self._rtcm2:
                self._rtcm2[place] = Rtcm2Stream(self._station(place))
            stream, epochs = self._rtcm2[place], []
            for sets in islice(rows, virtual.nearest.shape[1]):
                first = b""
                if sets and not place.introduced:
                    encoder, time_ns, place.introduced = stream.encoder, sets[0].time_ns, True
                    encoder.station_id = self._station_id
                    first = encoder.lead_in() + encoder.position(time_ns, place.ecef_m)
                    first += encoder.text(time_ns, self.kind.value)
                epochs.append(first + stream.encode(sets))
            yield epochs

    def _as_rtcm3(self, places: list[Place[Rover]], virtual: Virtual) -> Iterator[list[bytes]]:
        time_ns = virtual.levelled.block.time_ns
        times_ns = time_ns.tolist()
        utc_ns = [gps_to_utc_ns(each, self._leap_s(each)) for each in times_ns]
        # To the writer, each epoch of each place is one more epoch.
        frames, ranges = [b""] * virtual.nearest.size, _msm_ranges(virtual)
        if len(ranges.epoch):
            tags_ns = np.tile(time_ns, len(places)), np.tile(utc_ns, len(places))
            last = np.zeros(len(frames), bool)
            for row, frame in write_msm(MSM_LEVEL, ranges, *tags_ns, last, self._station_id):
                frames[row] += frame
        rows = iter(frames)
        for place, nearest in zip(places, virtual.nearest.tolist(), strict=True):
            yield [
                data and self._announcement(place, at_ns, station) + data
                for at_ns, station, data in zip(times_ns, nearest, rows, strict=False)
            ]

    def _announcement(self, place: Place[Rover], time_ns: int, nearest: int) -> bytes:
        """Places take turns by their numbers, so that no second bears them all."""
        now = (time_ns + place.number * SECOND_NS) // REPEAT_NS, nearest
        if place.introduced and self._announced[place] == now:
            return b""
        station, systems = self._station(place), self._master.options.systems
        x_m, y_m, z_m = self._master.ecef_m[nearest].tolist()
        physical = Station(station_id=nearest + 1, antenna_ecef_m=(x_m, y_m, z_m))
        data = encode_time(self._station_id, time_ns, self._leap_s(time_ns))
        data += encode_station(1005, station, systems)
        data += encode_physical_station(self._station_id, physical)
        data += encode_station(1008, station) + encode_station(1033, station)
        if not place.introduced:
            data += encode_text(self._station_id, time_ns, self.kind.value)
        place.introduced, self._announced[place] = True, now
        return data

    def _leap_s(self, time_ns: int) -> int:
        utc = self._master.navigation.utc
        return (utc.leap_s if utc else None) or leap_seconds(time_ns)

    def _station(self, place: Place[Rover]) -> Station:
        return Station(
            station_id=self._station_id,
            antenna_ecef_m=place.ecef_m,
            receiver_type="DGPS VIRTUAL",
            virtual=True,
        )


def _range_corrections(virtual: Virtual, station_id: int) -> list[list[RangeCorrections]]:
    """The sets of each epoch of each place, cut from one table: indexing each would cost more."""
    assert virtual.rate_m_per_s is not None and virtual.sigma_m is not None
    block, whole_m = virtual.levelled.block, virtual.correction_m[..., 0]
    times_ns = block.time_ns.tolist() * len(whole_m)
    rows: list[list[RangeCorrections]] = [[] for _ in times_ns]
    for system in (GPS, GLONASS):
        served = known(whole_m) & (block.system == system)
        _, epoch, column = np.nonzero(served)
        satellite, iod = block.satellites[column], block.states.iod[epoch, column]
        prc_m, rrc, udre_m = whole_m[served], virtual.rate_m_per_s[served], virtual.sigma_m[served]
        spans = pairwise([0, *np.cumsum(served.sum(axis=-1)).tolist()])
        for sets, time_ns, (start, stop) in zip(rows, times_ns, spans, strict=True):
            if start < stop:
                sets.append(
                    RangeCorrections(
                        time_ns=time_ns,
                        station_id=station_id,
                        satellite=satellite[start:stop],
                        prc_m=prc_m[start:stop],
                        rrc_m_per_s=rrc[start:stop],
                        iod=iod[start:stop],
                        udre_m=udre_m[start:stop],
                    )
                )
    return rows


def _msm_ranges(virtual: Virtual) -> Ranges:
    """Every served cell. Whatever phase there is bears the half-cycle flag, which bars fixing."""
    block = virtual.levelled.block
    signal_bit = SIGNAL_BIT[block.system[:, None], virtual.levelled.signal]
    served: Bools = known(virtual.code_m) & (signal_bit >= 0)
    # A satellite's cells go in the order of the signal mask, which is not that of our bands.
    order: Ints = np.argsort(signal_bit, axis=-1)
    place, epoch, column, rank = np.nonzero(np.take_along_axis(served, order[None], axis=-1))
    band = order[epoch, column, rank]
    cell = np.ravel_multi_index((place, epoch, column, band), served.shape)
    ray, system = cell // served.shape[-1], block.system[column]

    steps = np.rint(np.fmin.reduce(virtual.code_m, -1) / MILLISECOND_M * msm.ROUGH_STEPS_PER_MS)
    rough_ms, nothing = steps.take(ray) / msm.ROUGH_STEPS_PER_MS, np.full(len(cell), np.nan)
    phase_m = nothing if virtual.phase_m is None else virtual.phase_m.take(cell)
    return Ranges(
        epoch=place * len(block.time_ns) + epoch,
        system=system,
        satellite_bit=block.satellites[column] - msm.FIRST_SATELLITE[system],
        signal_bit=signal_bit[epoch, column, band],
        channel=block.states.glonass_channel[epoch, column],
        rough_ms=rough_ms,
        rough_rate_m_per_s=nothing,
        fine_code_ms=virtual.code_m.take(cell) / MILLISECOND_M - rough_ms,
        fine_phase_ms=phase_m / MILLISECOND_M - rough_ms,
        fine_rate_m_per_s=nothing,
        lock_ms=0 * cell if virtual.lock_ms is None else virtual.lock_ms.take(cell),
        half_cycle=np.ones(len(cell), bool),
        cn0_dbhz=(42 + 8 * np.sin(virtual.elevation_rad)).take(ray),  # some rovers refuse none
    )
