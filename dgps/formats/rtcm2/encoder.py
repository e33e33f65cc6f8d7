"""Range corrections to RTCM 2.3 bytes."""

import math
import struct
from collections.abc import Iterable, Sequence

from dgps.corrections import RangeCorrections
from dgps.errors import ConfigError
from dgps.formats.rtcm2 import records
from dgps.formats.rtcm2.frames import Z_COUNT_NS, Z_COUNTS, Frame, FrameWriter
from dgps.gpstime import HOUR_NS, MILLISECOND_NS, SECOND_NS, WEEK_NS, leap_seconds
from dgps.observations import Station
from dgps.signals import GLONASS, SATELLITES_PER_SYSTEM

MAX_STATION_ID = 1023
_MAX_TEXT_BYTES = 90
_FILL = b"\xaa"
_EARLY_TAG_NS = 10 * MILLISECOND_NS  # a receiver's tag this little before a tick is on the tick
_REPEAT_NS = 10 * SECOND_NS


class Rtcm2Encoder:
    """Single messages. Send them in the order made: sequence and parity run on."""

    def __init__(self, station_id: int) -> None:
        if not 0 <= station_id <= MAX_STATION_ID:
            raise ConfigError(f"an RTCM 2 station id is 0 to {MAX_STATION_ID}, not {station_id}")
        self.station_id = station_id
        self.leap_s: int | None = None  # the receiver's, if known; else the built-in table serves
        self._writer = FrameWriter()
        self._sequence = 0
        self._health = 0

    def corrections(self, corrections: RangeCorrections) -> bytes:
        """Type 1 or 31; 9 or 34 for a partial set and for satellites past the 18th.

        An empty set gives a null frame, and a system that RTCM 2.3 lacks gives nothing.
        """
        time_ns, satellites = corrections.time_ns, corrections.satellite.tolist()
        if not satellites:
            self._health = 0 if corrections.healthy else records.NOT_WORKING
            return self.null(time_ns)
        system = satellites[0] // SATELLITES_PER_SYSTEM
        if system not in records.FULL_SET:
            return b""
        if system == GLONASS:
            time_ns -= self._leap_s(time_ns) * SECOND_NS
        packed = self._records(corrections, system, (time_ns - _tick_ns(time_ns)) / SECOND_NS)
        frames = []
        for start in range(0, len(packed), records.MAX_SATELLITES):
            types = records.PARTIAL_SET if start or corrections.partial else records.FULL_SET
            data = b"".join(packed[start : start + records.MAX_SATELLITES])
            frames.append(self._frame(types[system], time_ns, data + _FILL * (-len(data) % 3)))
        return b"".join(frames)

    def position(self, time_ns: int, ecef_m: Iterable[float]) -> bytes:
        counts = (round(each_m / records.POSITION_M) for each_m in ecef_m)
        return self._frame(records.POSITION, time_ns, struct.pack(">3i", *counts))

    def week(self, time_ns: int) -> bytes:
        week, within_ns = divmod(_tick_ns(time_ns), WEEK_NS)
        word = week % 1024 << 14 | within_ns // HOUR_NS << 6 | self._leap_s(time_ns)
        return self._frame(records.WEEK, time_ns, word.to_bytes(3))

    def text(self, time_ns: int, text: str) -> bytes:
        data = text.encode("latin-1", "replace")[:_MAX_TEXT_BYTES]
        return self._frame(records.TEXT, time_ns, data + bytes(-len(data) % 3))

    def null(self, time_ns: int) -> bytes:
        return self._frame(records.NULL, time_ns, b"")

    def lead_in(self) -> bytes:
        """Two null frames on which gpsd locks. On many stations' own frames it does not."""
        return b"".join(
            self._writer.write(Frame(records.NULL, 42, 1500, n, 0, b"")) for n in (0, 1)
        )

    def _records(self, corrections: RangeCorrections, system: int, earlier_s: float) -> list[bytes]:
        prc_m, udre_m = corrections.prc_m.tolist(), corrections.udre_m.tolist()
        # A satellite that is not to be used must not coarsen the others' classes.
        udre_m = [0.0 if math.isnan(prc) else udre for prc, udre in zip(prc_m, udre_m, strict=True)]
        health, classes = records.udre_classes(udre_m)
        self._health = health if corrections.healthy else records.NOT_WORKING
        slots = [each % SATELLITES_PER_SYSTEM for each in corrections.satellite.tolist()]
        iod_mask = 0x7F if system == GLONASS else 0xFF
        rates, iods = corrections.rrc_m_per_s.tolist(), corrections.iod.tolist()
        return [
            records.pack_record(slot, udre, prc, rrc, iod & iod_mask, earlier_s)
            for slot, udre, prc, rrc, iod in zip(slots, classes, prc_m, rates, iods, strict=True)
            if 1 <= slot <= 32
        ]

    def _leap_s(self, time_ns: int) -> int:
        return leap_seconds(time_ns) if self.leap_s is None else self.leap_s

    def _frame(self, type: int, time_ns: int, data: bytes) -> bytes:
        z_count = _tick_ns(time_ns) // Z_COUNT_NS % Z_COUNTS
        frame = Frame(type, self.station_id, z_count, self._sequence, self._health, data)
        self._sequence = (self._sequence + 1) % 8
        return self._writer.write(frame)


def _tick_ns(time_ns: int) -> int:
    """Never later than the epoch, for a rover must not use corrections from its future."""
    return (int(time_ns) + _EARLY_TAG_NS) // Z_COUNT_NS * Z_COUNT_NS


class Rtcm2Stream:
    """A whole base stream: corrections, with the date and the position first and every 10 s."""

    def __init__(self, station: Station) -> None:
        self.station = station  # may be replaced; a new position goes out at once
        self.encoder = Rtcm2Encoder(0)
        self._announced: tuple[int, Station, int | None] | None = None

    def encode(self, epoch: Sequence[RangeCorrections]) -> bytes:
        """One epoch's sets, one for each system."""
        if not epoch:
            return b""
        announcement = self._announcement(int(epoch[0].time_ns))
        return announcement + b"".join(map(self.encoder.corrections, epoch))

    def _announcement(self, time_ns: int) -> bytes:
        encoder, before = self.encoder, self._announced
        now = (time_ns + _EARLY_TAG_NS) // _REPEAT_NS, self.station, encoder.leap_s
        if now == before:
            return b""
        self._announced = now
        encoder.station_id = (self.station.station_id or 0) % (
            MAX_STATION_ID + 1
        )  # RTCM 3 has 4095
        data = (b"" if before else encoder.lead_in()) + encoder.week(time_ns)
        if self.station.antenna_ecef_m is not None:
            data += encoder.position(time_ns, self.station.antenna_ecef_m)
        return data
