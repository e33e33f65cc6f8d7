"""Cutting a source's bytes at the ends of its frames, whatever format they turn out to have."""

from base_station.caster.contents import RAW, RTCM3
from dgps.formats.rtcm3.frames import PREAMBLE, FrameSplitter

# A source may begin in the middle of a frame, so its first bytes wait to be recognised.
PROBE_BYTES = 4096
PROBE_S = 2.0
CONVINCING_FRAMES = 3  # close together; one checksum passes by chance in a few gigabytes


class Framer:
    """Gives whole RTCM frames. A stream that has none, such as CMR or UBX, passes as it comes."""

    def __init__(self, *, raw: bool = False) -> None:
        self.format = RAW if raw else ""
        self._is_settled = raw
        self._rtcm3 = FrameSplitter()
        self._held = b""
        self._began_s: float | None = None
        self._run = self._gap_bytes = 0

    def feed(self, data: bytes, now_s: float) -> bytes:
        """What may be passed on now. Feed it nothing now and then, to let the time tell."""
        if not self._is_settled:
            return self._probe(data, now_s)
        return b"".join(self._rtcm3.feed(data)) if self.format == RTCM3 else data

    def _probe(self, data: bytes, now_s: float) -> bytes:
        frames = self._rtcm3.feed(data)
        self._gap_bytes = 0 if frames else self._gap_bytes + len(data)
        self._run = 0 if self._gap_bytes > PROBE_BYTES else self._run + len(frames)
        if self._run >= (CONVINCING_FRAMES if self.format else 1):
            self.format, self._is_settled, self._held = RTCM3, True, b""
            return b"".join(frames)
        self._held += data
        if self._held and not self.format:
            self._began_s = self._began_s or now_s
            is_late = now_s - self._began_s > PROBE_S and self._held[0] != PREAMBLE
            if len(self._held) <= PROBE_BYTES and not is_late:
                return b""
            self.format = RAW
        data, self._held = self._held, b""
        return data
