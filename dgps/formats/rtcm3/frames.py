"""The transport layer: 0xD3, six reserved bits, a ten-bit length, the payload and a CRC."""

from dgps.formats.bits import crc24q

PREAMBLE = 0xD3
HEADER_BYTES = 3
CRC_BYTES = 3
MAX_PAYLOAD_BYTES = 1023
IGS_SSR = 4076


def frame(payload: bytes) -> bytes:
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise ValueError(f"a frame holds {MAX_PAYLOAD_BYTES} bytes, not {len(payload)}")
    body = (PREAMBLE << 16 | len(payload)).to_bytes(HEADER_BYTES) + payload
    return body + crc24q(body).to_bytes(CRC_BYTES)


def message_number(frame: bytes) -> int:
    """0 for a frame too short to have one, such as the empty keep-alive."""
    return frame[3] << 4 | frame[4] >> 4 if len(frame) >= HEADER_BYTES + 2 + CRC_BYTES else 0


def message_name(frame: bytes) -> str:
    """`1077`; IGS SSR goes by its subtype too: `4076_023`."""
    number = message_number(frame)
    if number == IGS_SSR:
        return f"{number}_{(frame[4] & 1) << 7 | frame[5] >> 1:03d}"
    return str(number)


class FrameSplitter:
    """Cuts bytes into whole frames with a good CRC. It holds back less than one frame."""

    def __init__(self) -> None:
        self.bad_frames = 0
        self.skipped_bytes = 0
        self._tail = b""
        self._damaged_until = 0  # in the tail: a 0xD3 before this is part of a counted bad frame

    def feed(self, data: bytes) -> list[bytes]:
        return self._split(self._tail + data, ended=False)

    def finish(self) -> list[bytes]:
        """The input has ended: the frames that a false or cut-off header was hiding."""
        return self._split(self._tail, ended=True)

    def _split(self, data: bytes, *, ended: bool) -> list[bytes]:
        frames, at, size = [], 0, len(data)
        while (at := data.find(PREAMBLE, at)) >= 0:
            end = at + HEADER_BYTES + CRC_BYTES
            if end <= size:
                end += (data[at + 1] & 3) << 8 | data[at + 2]
            if end > size:
                if not ended:
                    break
            elif crc24q(candidate := data[at:end]) == 0:
                frames.append(candidate)
                at = self._damaged_until = end
                continue
            elif at >= self._damaged_until and data[at + 1] < 4:
                self.bad_frames += 1
                self._damaged_until = end
            at += 1  # the length may be the damaged part, so never skip by it
        used = size if at < 0 else at
        self.skipped_bytes += used - sum(map(len, frames))
        self._tail, self._damaged_until = data[used:], self._damaged_until - used
        return frames
