"""A recording reduced to counts and sums by satellite, signal and cell of the sky."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dgps.analysis.quality.arcs import SAME_PASS_S, SAMPLE, Follower, Multipath, multipath_m
from dgps.arrays import Bools, Floats, Ints
from dgps.bands import BAND_OF, RANK_OF, UNUSED
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import LOST_LOCK, Observations
from dgps.signals import (
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEMS,
    UNKNOWN_CHANNEL,
    frequency_hz,
)

RING_DEG, SECTOR_DEG = 5, 9  # a cell of the sky, in elevation and in azimuth
RINGS, SECTORS = 90 // RING_DEG, 360 // SECTOR_DEG
NOWHERE = RINGS * SECTORS  # the cell of a satellite whose orbit is not known
BELOW_MASK = NOWHERE + 1
CELLS = BELOW_MASK + 1

LOOK_EVERY_NS = 30 * SECOND_NS  # in that time a satellite moves by a quarter of a degree
GAP_INTERVALS = 1.5
WHOLE_SYSTEM = 5  # satellites above the mask
BANDS_APART_HZ = 100e6  # nearer carriers would magnify their noise into the ionosphere
LOWEST_DBHZ = 10  # some RINEX 2 files give a class from 1 to 9 in place of dB-Hz


class Gap(NamedTuple):
    start_ns: int  # the first epoch that is missing
    end_ns: int  # the epoch at which the data go on

    @property
    def duration_s(self) -> float:
        return (self.end_ns - self.start_ns) / SECOND_NS


def _by_cell() -> Floats:
    return np.zeros(CELLS)


@dataclass
class SignalTally:
    """One signal of one system, by cell of the sky."""

    ranges: Floats = field(default_factory=_by_cell)
    strengths: Floats = field(default_factory=_by_cell)
    strength_sum_dbhz: Floats = field(default_factory=_by_cell)
    one_band: Multipath = field(default_factory=lambda: Multipath(_by_cell(), _by_cell()))
    two_bands: Multipath = field(default_factory=lambda: Multipath(_by_cell(), _by_cell()))


def sky_grid(by_cell: Floats) -> Floats:
    """(…, cells) -> (…, rings, sectors), from the horizon up and from north through east."""
    return by_cell[..., :NOWHERE].reshape(*by_cell.shape[:-1], RINGS, SECTORS)


class Tally:
    """Takes blocks of epochs in order. Its size does not grow with their number."""

    def __init__(self, navigation: Navigation, mask_deg: float) -> None:
        self.mask_deg = mask_deg
        self.epochs = self.first_ns = self.last_ns = 0
        self.intervals_s = Counter[float]()  # epochs by the interval of their block
        self.gaps: list[Gap] = []
        self.signals: dict[tuple[int, int], SignalTally] = {}  # by system and signal
        self.due = np.zeros((SATELLITE_COUNT, CELLS), np.int32)  # epochs that it spent in a cell
        self.seen = np.zeros_like(self.due)  # those of them that have a range
        self.unsent = np.zeros(SATELLITE_COUNT, int)  # other epochs: they lack its whole system
        self.carrier_s = np.zeros(SATELLITE_COUNT)  # time above the mask with a carrier phase
        self.slips = np.zeros(SATELLITE_COUNT, int)
        self.unflagged_slips = 0
        self._navigation = navigation
        self._interval_s = 1.0
        self._satellites: dict[int, _Satellite] = {}

    def add(self, block: Observations, ecef_m: Floats | None) -> None:
        """`ecef_m` need be right only to a few kilometres."""
        after_gap = self._follow_time(block.time_ns)
        block = block.select_rows(block.code_m > 0)
        satellites, cells = self._sky(block, ecef_m)
        unsent = _unsent(block, satellites, cells)
        for satellite, cell, lost in zip(satellites.tolist(), cells.T, unsent.T, strict=True):
            self.due[satellite] += np.bincount(cell[~lost], minlength=CELLS)
            self.unsent[satellite] += (cell[lost] < NOWHERE).sum()
            if len(rows := np.flatnonzero(block.satellite == satellite)):
                self._add_satellite(satellite, block.select_rows(rows), cell, after_gap)

    def finish(self) -> None:
        for satellite in self._satellites.values():
            satellite.finish()

    def _follow_time(self, time_ns: Ints) -> Bools:
        """Note the gaps, and tell which epochs follow one."""
        steps_s = np.diff(time_ns, prepend=self.last_ns or time_ns[0]) / SECOND_NS
        if len(real_s := np.sort(steps_s[steps_s > 0])) > (2 if self.epochs else 0):
            self._interval_s = max(round(float(real_s[(len(real_s) - 1) // 2]), 2), 0.01)
        after_gap = steps_s > GAP_INTERVALS * self._interval_s
        for end_ns, step_s in zip(time_ns[after_gap].tolist(), steps_s[after_gap], strict=True):
            self.gaps.append(Gap(end_ns - round((step_s - self._interval_s) * SECOND_NS), end_ns))
        self.intervals_s[self._interval_s] += len(time_ns)
        self.epochs += len(time_ns)
        self.first_ns, self.last_ns = self.first_ns or int(time_ns[0]), int(time_ns[-1])
        return after_gap

    def _sky(self, block: Observations, ecef_m: Floats | None) -> tuple[Ints, Ints]:
        """All satellites that were seen or have an orbit, and their cells (epochs, satellites)."""
        navigation = self._navigation
        orbiting = [ephemeris.satellite for ephemeris in navigation.broadcast.ephemerides]
        orbiting += navigation.precise.satellites.tolist() if navigation.precise else []
        satellites = np.union1d(block.satellite, np.array(orbiting, int))
        if ecef_m is None or not orbiting:
            return satellites, np.full((len(block), len(satellites)), NOWHERE)
        looks, look = np.unique(block.time_ns // LOOK_EVERY_NS, return_inverse=True)
        states = navigation.states(
            np.tile(satellites, len(looks)), np.repeat(looks * LOOK_EVERY_NS, len(satellites))
        )
        east_m, north_m, up_m = ecef_to_enu_m(states.position_m, ecef_m).T
        elevation_deg = np.degrees(np.arctan2(up_m, np.hypot(east_m, north_m)))
        sector = np.degrees(np.arctan2(east_m, north_m)) // SECTOR_DEG % SECTORS
        cell = np.minimum(elevation_deg // RING_DEG, RINGS - 1) * SECTORS + sector
        cell = np.where(elevation_deg < self.mask_deg, BELOW_MASK, np.nan_to_num(cell, nan=NOWHERE))
        return satellites, cell.astype(int).reshape(len(looks), -1)[look]

    def _add_satellite(
        self, satellite: int, own: Observations, cell: Ints, after_gap: Bools
    ) -> None:
        self.seen[satellite] += np.bincount(cell[np.unique(own.epoch)], minlength=CELLS)
        system, tallies = satellite // SATELLITES_PER_SYSTEM, {}
        for signal in np.unique(own.signal).tolist():
            tally = tallies[signal] = self.signals.setdefault((system, signal), SignalTally())
            rows = own.signal == signal
            tally.ranges += np.bincount(cell[own.epoch[rows]], minlength=CELLS)
            rows &= own.cn0_dbhz >= LOWEST_DBHZ
            tally.strengths += np.bincount(cell[own.epoch[rows]], minlength=CELLS)
            tally.strength_sum_dbhz += np.bincount(cell[own.epoch[rows]], own.cn0_dbhz[rows], CELLS)

        follower = self._satellites.setdefault(satellite, _Satellite(satellite))
        carriers = follower.carriers(own, self._navigation.glonass_channels)
        flagged, jumped = follower.follow(own.time_ns, cell, carriers, tallies, self._interval_s)
        counts = (cell != BELOW_MASK) & ~after_gap  # a gap is its own fault
        self.slips[satellite] += ((flagged | jumped) & counts).sum()
        self.unflagged_slips += int((jumped & ~flagged & counts).sum())
        locked = np.any([np.isfinite(each.phase_m) for each in carriers.values()], axis=0)
        self.carrier_s[satellite] += self._interval_s * (locked & counts).sum()


def _unsent(block: Observations, satellites: Ints, cells: Ints) -> Bools:
    """(epochs, satellites). No wall hides a whole system: its message was lost, or not sent."""
    system = satellites // SATELLITES_PER_SYSTEM
    present = np.zeros((len(block), len(SYSTEMS)), bool)
    present[block.epoch, block.satellite // SATELLITES_PER_SYSTEM] = True
    risen = (cells < NOWHERE).astype(int) @ (system[:, None] == np.arange(len(SYSTEMS)))
    return np.asarray((~present & (risen >= WHOLE_SYSTEM))[:, system])


class _Carrier(NamedTuple):
    """A signal at each epoch of a block; NaN where it is missing."""

    frequency_hz: float
    code_m: Floats
    phase_m: Floats
    locks_lost: Ints  # a running count


class _Satellite:
    """What must be remembered of a satellite from one block to the next."""

    def __init__(self, satellite: int) -> None:
        self._satellite = satellite
        self._locks_lost = Counter[int]()  # by signal, as are the rest
        self._locked_ns = Counter[int]()
        self._partners: dict[int, int] = {}
        self._followers: dict[tuple[int, int | None], Follower] = {}  # and by partner

    def carriers(self, own: Observations, channels: dict[int, int]) -> dict[int, _Carrier]:
        """The signals that have a phase, best first."""
        channel = int(own.glonass_channel.max())
        if channel == UNKNOWN_CHANNEL:
            channel = channels.get(self._satellite, UNKNOWN_CHANNEL)
        found = {}
        for signal in sorted(np.unique(own.signal).tolist(), key=self._preference):
            rows = np.flatnonzero((own.signal == signal) & np.isfinite(own.phase_cycles))
            hz = float(frequency_hz(self._satellite, signal, channel))
            if len(rows) and np.isfinite(hz):
                code_m, phase_m = np.full((2, len(own)), np.nan)
                epochs, lost = own.epoch[rows], np.zeros(len(own), int)
                code_m[epochs] = own.code_m[rows]
                phase_m[epochs] = own.phase_cycles[rows] * SPEED_OF_LIGHT_M_PER_S / hz
                lost[epochs] = own.flags[rows] & LOST_LOCK
                found[signal] = _Carrier(
                    hz, code_m, phase_m, self._locks_lost[signal] + lost.cumsum()
                )
        return found

    def follow(
        self,
        time_ns: Ints,
        cell: Ints,
        carriers: dict[int, _Carrier],
        tallies: dict[int, SignalTally],
        interval_s: float,
    ) -> tuple[Bools, Bools]:
        """The epochs at which the receiver flagged a slip, and those at which the data jumped."""
        flagged, jumped = np.zeros((2, len(time_ns)), bool)
        for signal, own in carriers.items():
            flagged[self._flagged(signal, own, time_ns)] = True
            partner = self._partner(signal, carriers)
            samples = _samples(time_ns, cell, own, None if partner is None else carriers[partner])
            if (signal, partner) not in self._followers:
                sums = tallies[signal].one_band if partner is None else tallies[signal].two_bands
                self._followers[signal, partner] = Follower(sums, partner is not None)
            if len(epochs := np.flatnonzero(np.isfinite(samples["multipath_m"]))):
                jumped[epochs] |= self._followers[signal, partner].follow(
                    samples[epochs], interval_s
                )
        return flagged, jumped

    def finish(self) -> None:
        for follower in self._followers.values():
            follower.finish()

    def _flagged(self, signal: int, own: _Carrier, time_ns: Ints) -> Ints:
        """A receiver flags a rising satellite's first phase too, which is no slip."""
        epochs = np.flatnonzero(np.isfinite(own.phase_m))
        lost = np.diff(own.locks_lost[epochs], prepend=self._locks_lost[signal]) > 0
        away_ns = np.diff(time_ns[epochs], prepend=self._locked_ns[signal])
        self._locks_lost[signal] = int(own.locks_lost[-1])
        self._locked_ns[signal] = int(time_ns[epochs[-1]])
        return np.asarray(epochs[lost & (away_ns <= SAME_PASS_S * SECOND_NS)])

    def _partner(self, signal: int, carriers: dict[int, _Carrier]) -> int | None:
        """The carrier of another band that is there most often. Once chosen, it stays."""
        if self._partners.get(signal) not in carriers:
            own_hz = carriers[signal].frequency_hz
            others = {
                other: np.isfinite(each.phase_m).sum()
                for other, each in carriers.items()
                if abs(each.frequency_hz - own_hz) > BANDS_APART_HZ
            }
            if not others:
                return None
            self._partners[signal] = max(others, key=others.__getitem__)
        return self._partners[signal]

    def _preference(self, signal: int) -> tuple[bool, int, int]:
        at = self._satellite // SATELLITES_PER_SYSTEM, signal
        return BAND_OF[at] == UNUSED, BAND_OF[at], RANK_OF[at]


def _samples(time_ns: Ints, cell: Ints, own: _Carrier, other: _Carrier | None) -> np.ndarray:
    samples = np.zeros(len(time_ns), SAMPLE)
    samples["time_ns"], samples["cell"], samples["locks_lost"] = time_ns, cell, own.locks_lost
    if other is None:
        samples["multipath_m"] = own.code_m - own.phase_m
    else:
        ratio = own.frequency_hz / other.frequency_hz
        samples["multipath_m"] = multipath_m(own.code_m, own.phase_m, other.phase_m, ratio)
        samples["geometry_free_m"] = own.phase_m - other.phase_m
        samples["locks_lost"] += other.locks_lost
    return samples
