"""Finding the corrections for a rover's epoch, and carrying them forward to it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from dgps.arrays import Bools, Floats, Ints, anywhere, everywhere, known
from dgps.corrections import RangeCorrections
from dgps.estimation import noise
from dgps.estimation.corrections.base import Corrections
from dgps.estimation.memory import regroup
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.navigation import Navigation
from dgps.orbits.states import ANY_IOD
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS
from dgps.solutions import NO_STATION, Reason

SAME_EPOCH_NS = 30 * MILLISECOND_NS  # two receivers tag one epoch up to milliseconds apart
UDRE_SHARE = 0.6  # a stream gives the top of a class four times as wide as its bottom
_REASON_IF_STALE = np.array([Reason.CORRECTED, Reason.CORRECTIONS_TOO_OLD])


@dataclass(frozen=True, slots=True, eq=False)
class Matched:
    """Corrections in the shape of a rover's grid. NaN where there is none."""

    reason: Ints  # (epochs,)
    station_id: Ints
    base_clock_m: Floats
    detour_m: Floats  # from a virtual base to the real one whose errors it carries
    base_ecef_m: Floats  # (epochs, 3)
    age_s: Floats  # (epochs, satellites)
    iod: Ints
    code_m: Floats  # (epochs, satellites, bands)
    variance_m2: Floats
    bias_m2: Floats  # what averaging will not remove
    phase_m: Floats
    arc: Ints

    def __getitem__(self, epochs: Bools) -> "Matched":
        if everywhere(epochs):
            return self
        return replace(self, **{f.name: getattr(self, f.name)[epochs] for f in fields(self)})

    @staticmethod
    def nothing(grid: SignalGrid) -> "Matched":
        shape = grid.code_m.shape
        return Matched(
            reason=np.full(shape[0], Reason.NO_CORRECTIONS),
            station_id=np.full(shape[0], NO_STATION),
            base_clock_m=np.zeros(shape[0]),
            detour_m=np.zeros(shape[0]),
            base_ecef_m=np.full((shape[0], 3), np.nan),
            age_s=np.full(shape[:2], np.nan),
            iod=np.full(shape[:2], ANY_IOD),
            code_m=np.full(shape, np.nan),
            variance_m2=np.full(shape, np.nan),
            bias_m2=np.zeros(shape),
            phase_m=np.full(shape, np.nan),
            arc=np.zeros(shape, int),
        )


def horizon_ns(time_ns: Ints, options: Options) -> Ints:
    """The latest base time that each rover epoch may use."""
    return time_ns + (SAME_EPOCH_NS - round(options.delay_s * SECOND_NS))


def too_old(age_s: Floats, options: Options) -> Bools:
    # An age equal to the limit must not pass or fail by the tags' milliseconds.
    return age_s > options.max_age_s + 0.05


class ObservationBuffer:
    """Corrections that we formed ourselves from a base's observations."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._blocks: list[tuple[Corrections, int, Floats, float]] = []

    def add(
        self, corrections: Corrections, station_id: int, ecef_m: Floats, detour_m: float = 0
    ) -> None:
        self._blocks.append((corrections, station_id, ecef_m, detour_m))

    def forget_before(self, time_ns: int) -> None:
        """Keep the last block that began by then, and all later ones."""
        while len(self._blocks) > 1 and self._blocks[1][0].grid.time_ns[0] <= time_ns:
            del self._blocks[0]

    def match(self, grid: SignalGrid) -> Matched:
        starts_ns = np.array([block.grid.time_ns[0] for block, *_ in self._blocks])
        owner = starts_ns.searchsorted(horizon_ns(grid.time_ns, self._options), "right") - 1
        if owner[0] == owner[-1] >= 0:
            return self._from_block(grid, *self._blocks[owner[0]])
        matched = Matched.nothing(grid)
        for index in set(owner.tolist()) - {-1}:
            part = self._from_block(grid[owner == index], *self._blocks[index])
            for each in fields(Matched):
                getattr(matched, each.name)[owner == index] = getattr(part, each.name)
        return matched

    def _from_block(
        self,
        rover: SignalGrid,
        block: Corrections,
        station_id: int,
        ecef_m: Floats,
        detour_m: float,
    ) -> Matched:
        base, count = block.grid, len(rover.time_ns)
        at = base.time_ns.searchsorted(horizon_ns(rover.time_ns, self._options), "right") - 1

        def aligned(values: np.ndarray) -> np.ndarray:
            nothing = np.nan if values.dtype.kind == "f" else ANY_IOD
            return regroup(values.take(at, 0), base.satellites, rover.satellites, nothing)

        age_s = (rover.time_ns - base.time_ns[at]) / SECOND_NS
        code_m, phase_m = aligned(block.code_m), aligned(block.phase_m)
        if anywhere(age_s != 0.0):
            code_m += aligned(block.code_rate_m_per_s) * age_s[:, None, None]
            phase_m += aligned(block.phase_rate_m_per_s) * age_s[:, None, None]

        # Where the receivers prefer different signals of a band, fall back on one that both have.
        signal = aligned(base.signal)
        differ = (signal != rover.signal) & known(code_m + rover.code_m)
        if anywhere(differ):
            at_base = differ & (aligned(base.second_signal) == rover.signal)
            at_rover = differ & ~at_base & (rover.second_signal == signal)
            code_m[at_base] += (aligned(base.code_m) - aligned(base.second_code_m))[at_base]
            code_m[at_rover] += (rover.second_code_m - rover.code_m)[at_rover]
            differ &= ~at_base & ~at_rover
        stale = too_old(age_s, self._options)
        return Matched(
            reason=_REASON_IF_STALE.take(stale),
            station_id=np.array([station_id] * count),
            base_clock_m=block.clock_m[at],
            detour_m=np.array([float(detour_m)] * count),
            base_ecef_m=ecef_m[None].repeat(count, axis=0),
            age_s=age_s[:, None].repeat(len(rover.satellites), axis=1),
            iod=aligned(block.states.iod),
            code_m=code_m,
            variance_m2=aligned(block.variance_m2),
            bias_m2=differ * noise.MISMATCH_M**2,
            phase_m=phase_m,
            arc=aligned(block.arc),
        )


class RangeBuffer:
    """Corrections from RTCM 2.3, where each satellite may have its own time."""

    def __init__(self, options: Options, navigation: Navigation) -> None:
        self._options, self._navigation = options, navigation
        self._messages: list[tuple[RangeCorrections, tuple[float, ...]]] = []

    def add(self, message: RangeCorrections, ecef_m: tuple[float, ...] | None) -> None:
        self._messages.append((message, ecef_m or (np.nan,) * 3))

    def forget_before(self, time_ns: int) -> None:
        oldest_ns = time_ns - round((self._options.max_age_s + 1) * SECOND_NS)
        since_ns = dict.fromkeys(range(len(SYSTEMS)), oldest_ns)
        for each, _ in self._messages:
            if _is_whole_set(each) and each.time_ns <= time_ns:
                since_ns[_system(each)] = max(since_ns[_system(each)], each.time_ns)
        recent = [it for it in self._messages if it[0].time_ns >= since_ns[_system(it[0])]]
        self._messages = recent or self._messages[-1:]  # one stays, to tell "old" from "none"

    def match(self, grid: SignalGrid) -> Matched:
        matched = Matched.nothing(grid)
        if not self._messages:
            return matched
        self._messages.sort(key=lambda entry: entry[0].time_ns)
        messages = [message for message, _ in self._messages]
        time_ns, station_id, healthy = np.array(
            [(each.time_ns, each.station_id, each.healthy) for each in messages]
        ).T
        latest = np.searchsorted(time_ns, horizon_ns(grid.time_ns, self._options), "right") - 1
        matched.station_id[:] = station_id[latest]
        matched.base_ecef_m[:] = [self._messages[index][1] for index in latest]
        stale = too_old((grid.time_ns - time_ns[latest]) / SECOND_NS, self._options)
        matched.reason[:] = np.select(
            [latest < 0, stale, healthy[latest] == 0],
            [Reason.NO_CORRECTIONS, Reason.CORRECTIONS_TOO_OLD, Reason.STATION_UNHEALTHY],
            Reason.CORRECTED,
        )

        satellite, prc_m, rrc_m_per_s, iod, udre_m = (
            np.concatenate([getattr(each, name) for each in messages])
            for name in ("satellite", "prc_m", "rrc_m_per_s", "iod", "udre_m")
        )
        if not len(satellite):
            return matched
        source = np.repeat(np.arange(len(messages)), [len(each.satellite) for each in messages])
        order = np.argsort(satellite, kind="stable")
        key = (satellite * len(messages) + source)[order]
        wanted = grid.satellites * len(messages) + latest[:, None]
        newest = np.searchsorted(key, wanted, "right") - 1
        since_ns = self._whole_set_ns(messages, time_ns)[latest][:, grid.system]

        # A satellite's newest record, unless we lack its ephemeris and hold that of the one
        # before: type 2 gives one record for each issue.
        open_cells = known(grid.code_m[..., 0]) & known(prc_m[order[newest]])
        for candidate in (newest, newest - 1):
            row = order[candidate.clip(min=0)]
            age_s = (grid.time_ns[:, None] - time_ns[source[row]]) / SECOND_NS
            cells = open_cells & (candidate >= 0) & (satellite[row] == grid.satellites)
            cells &= (time_ns[source[row]] >= since_ns) & ~too_old(age_s, self._options)
            cells &= (station_id[source[row]] == matched.station_id[:, None]) & (
                healthy[source[row]] > 0
            )
            epoch, _ = np.nonzero(cells)
            cells[cells] = (
                self._navigation.broadcast.choose(
                    satellite[row[cells]], grid.time_ns[epoch], iod[row[cells]]
                )
                >= 0
            )
            row, open_cells = row[cells], open_cells & ~cells
            matched.age_s[cells], matched.iod[cells] = age_s[cells], iod[row]
            matched.code_m[cells, 0] = prc_m[row] + rrc_m_per_s[row] * age_s[cells]
            matched.variance_m2[cells, 0] = (UDRE_SHARE * udre_m[row]) ** 2
        return matched

    @staticmethod
    def _whole_set_ns(messages: list[RangeCorrections], time_ns: Ints) -> Ints:
        """(messages, systems): the time of the last type 1 or 31, which ends all before it."""
        since_ns = np.zeros((len(messages), len(SYSTEMS)), int)
        for index, each in enumerate(messages):
            if _is_whole_set(each):
                since_ns[index, _system(each)] = time_ns[index]
        return np.maximum.accumulate(since_ns)


def _is_whole_set(message: RangeCorrections) -> bool:
    return not message.partial and len(message.satellite) > 0


def _system(message: RangeCorrections) -> int:
    return int(message.satellite[0]) // SATELLITES_PER_SYSTEM if len(message.satellite) else 0
