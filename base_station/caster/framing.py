"""Cutting a source's bytes at the ends of its frames, whatever format they turn out to have."""

from base_station.caster.contents import RAW, RTCM2, RTCM3
from dgps.formats.decoder import Counts
from dgps.formats.rtcm2.frames import FrameFinder
from dgps.formats.rtcm3.frames import PREAMBLE, FrameSplitter

# A source may begin in the middle of a frame, so its first bytes wait to be recognised.
PROBE_BYTES = 4096
PROBE_S = 2.0
CONVINCING_FRAMES = 3  # close together; one checksum passes by chance in a few gigabytes

_RTCM2_BYTES = bytes(range(0x40, 0x80))  # any other, such as a line end, carries no bits


class _Rtcm2Splitter(FrameFinder):
    """Cuts after a frame, but changes and drops nothing: the parity runs on through the stream."""

    def __init__(self) -> None:
        super().__init__(Counts())
        self._held = b""
        self._fed_bits = 0

    def split(self, data: bytes) -> tuple[int, bytes]:
        """How many frames have ended, and the bytes up to the end of the last."""
        count = len(self.feed(data))
        self._fed_bits += 6 * (len(data) - len(data.translate(None, _RTCM2_BYTES)))
        held = self._held + data
        cut = end = len(held)
        # A byte that is shared with the next frame goes now, or this one would wait for that.
        later_bytes = (self._fed_bits - self.next_frame_bit) // 6
        while count and later_bytes and cut:
            cut -= 1
            later_bytes -= held[cut] >> 6 == 1
        if not count and later_bytes:
            cut = 0
        self._held = held[max(cut, end - PROBE_BYTES) :]
        return count, held[:cut]


class Framer:
    """Gives whole RTCM frames. A stream that has none, such as CMR or UBX, passes as it comes."""

    def __init__(self, *, raw: bool = False) -> None:
        self.format = RAW if raw else ""
        self._is_settled = raw
        self._rtcm2, self._rtcm3 = _Rtcm2Splitter(), FrameSplitter()
        self._held = b""
        self._began_s: float | None = None
        self._run = self._gap_bytes = 0

    def feed(self, data: bytes, now_s: float) -> bytes:
        """What may be passed on now. Feed it nothing now and then, to let the time tell."""
        if not self._is_settled:
            return self._probe(data, now_s)
        return data if self.format == RAW else self._split(self.format, data)[1]

    def _split(self, format: str, data: bytes) -> tuple[int, bytes]:
        if format == RTCM2:
            return self._rtcm2.split(data)
        frames = self._rtcm3.feed(data)
        return len(frames), b"".join(frames)

    def _probe(self, data: bytes, now_s: float) -> bytes:
        self._gap_bytes += len(data)
        for format in (RTCM3, RTCM2):
            count, frames = self._split(format, data)
            if count:
                self._run = count + self._run * (self._gap_bytes - len(data) <= PROBE_BYTES)
                self._gap_bytes = 0
            if count and self._run >= (CONVINCING_FRAMES if self.format else 1):
                self.format, self._is_settled, self._held = format, True, b""
                return frames
        self._held += data
        if self._held and not self.format:
            self._began_s = now_s if self._began_s is None else self._began_s
            is_late = now_s - self._began_s > PROBE_S and self._held[0] != PREAMBLE
            if len(self._held) <= PROBE_BYTES and not is_late:
                return b""
            self.format = RAW
        data, self._held = self._held, b""
        return data
