"""Receiver logs, frames built by hand, and comparisons with convbin."""

import gzip
import struct
import subprocess
from binascii import crc_hqx
from dataclasses import asdict, fields
from functools import cache

import numpy as np
import pytest

from dgps.ephemeris import Ephemeris
from dgps.files.recording import Recording
from dgps.formats.decoder import Counts
from dgps.formats.framing import Framer
from dgps.formats.stream import StreamDecoder
from dgps.formats.ubx import frames
from dgps.gpstime import calendar_ns
from dgps.observations import Observations
from dgps.signals import SBAS, satellite_name, signal_code
from tests.support import program, shared

F9P = "pygpsdata_testobsnavdata.log"
SUBFRAMES_ONLY = "pygpsdata-rxmsfrbx.log.gz"
OLD_UBLOX = "ubx_20080526.ubx"
MOSAIC = "log_0000.sbf"
TODAY_NS = calendar_ns(2026, 12, 21, 12)


@cache
def log(name):
    data = shared(f"data/streams/{name}").read_bytes()
    return gzip.decompress(data) if name.endswith(".gz") else data


def split(data):
    return [frame for kind, frame in Framer(Counts()).feed(data) if kind != "other"]


def decode(data, chunk_bytes=None, near_ns=TODAY_NS):
    """The decoder, and all that it yielded."""
    decoder, size = StreamDecoder(near_ns), chunk_bytes or len(data) or 1
    events = [e for at in range(0, len(data), size) for e in decoder.feed(data[at : at + size])]
    return decoder, events + decoder.finish()


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def observations(events):
    return Observations.concatenate(only(Observations, events))


def comparable(events):
    """Events as plain values, an epoch at a time."""
    plain = []
    for event in events:
        if isinstance(event, Observations):
            for n in range(len(event)):
                epoch = event[n : n + 1]
                plain.append([getattr(epoch, field.name).tobytes() for field in fields(epoch)])
        else:
            plain.append(repr(event))
    return plain


def rawx(tow_s, *signals, week=2400, leap_s=18, status=1, version=1):
    head = struct.pack("<dHbBBB2x", tow_s, week, leap_s, len(signals), status, version)
    return frames.frame(frames.RXM_RAWX, head + b"".join(signals))


def signal(gnss=0, number=5, sig=0, channel=0, lock_ms=64500, phase_sigma=1, status=7):
    measured = 2.1e7, 1.1e8, -500.0
    tracking = lock_ms, 45, 3, phase_sigma, 5, status
    return struct.pack("<ddfBBBBHBBBBBx", *measured, gnss, number, sig, channel, *tracking)


def sfrbx(gnss, number, words, sig=0, channel=0):
    head = bytes((gnss, number, sig, channel, len(words), 0, 2, 0))
    return frames.frame(frames.RXM_SFRBX, head + struct.pack(f"<{len(words)}I", *words))


def sfrbx_words(frame):
    return struct.unpack_from(f"<{frame[10]}I", frame, 14)


def sbf_block(number, body, tow_ms=1000, week=2400):
    body = struct.pack("<IH", tow_ms, week) + body
    body += bytes(-len(body) % 4)
    rest = struct.pack("<HH", number, len(body) + 8) + body
    return b"$@" + struct.pack("<H", crc_hqx(rest, 0)) + rest


def block_number(block):
    return int.from_bytes(block[4:6], "little") & 0x1FFF


def convbin(folder, format, data):
    """The events of the RINEX files that convbin makes of these bytes."""
    (folder / "log").write_bytes(data)
    options = ["-r", format, "-v", "3.04", "-f", "6", "-od", "-os", "-oi", "-ot", "-ol"]
    command = [program("convbin"), *options, "-o", "out.obs", "-n", "out.nav", "log"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
    return [event for path in sorted(folder.glob("out.*")) for event in Recording([path])]


def paired_rows(ours, theirs, omitted=()):
    """Our rows and theirs, in the same order. But for what convbin omits, the rows must match."""

    def keys(block):
        columns = (block.time_ns[block.epoch] + 50) // 100, block.satellite, block.signal
        return {key: row for row, key in enumerate(zip(*map(list, columns), strict=True))}

    our_rows, their_rows = keys(ours), keys(theirs)
    times = {time for time, *_ in their_rows}
    extra = [key for key in our_rows if key[0] in times and key not in their_rows]
    assert {f"{satellite_name(s)} {signal_code(code)}" for _, s, code in extra} == set(omitted)
    return ours.select_rows(np.array([our_rows[key] for key in their_rows])), theirs


def assert_same_measurements(ours, theirs, omitted=()):
    ours, theirs = paired_rows(ours, theirs, omitted)
    limits = {"code_m": 0.001, "phase_cycles": 0.002, "doppler_hz": 0.001, "cn0_dbhz": 0.001}
    for name, limit in limits.items():
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), 0, limit, True, name)


def issues(events):
    return {
        (satellite_name(e.satellite), getattr(e, "message", ""), e.toe_ns): e
        for e in only(Ephemeris, events)
        if e.satellite // 100 != SBAS
    }


def assert_same_ephemeris(ours, theirs, but=(), relative=1e-11):
    """RINEX keeps twelve digits, and before 3.05 has no place for the GLONASS group delay."""
    for name, value in asdict(theirs).items():
        if name not in ("delta_tau_s", *but):
            exact = isinstance(value, int | str)
            expected = value if exact else pytest.approx(value, rel=relative, abs=0)
            assert getattr(ours, name) == expected, (name, ours, theirs)
