"""RTCM logs, frames built by hand, and the outside decoders that judge ours."""

import subprocess
from functools import cache

import numpy as np
from pyrtcm import RTCMReader

from dgps.events import Notice
from dgps.files.recording import Recording
from dgps.formats.bits import BitWriter
from dgps.formats.rtcm3 import Rtcm3Decoder
from dgps.formats.rtcm3.frames import FrameSplitter, frame, message_number
from dgps.gpstime import SECOND_NS, calendar, calendar_ns
from dgps.observations import Observations
from dgps.signals import (
    L1_HZ,
    QZSS,
    SPEED_OF_LIGHT_M_PER_S,
    UNKNOWN_CHANNEL,
    satellite_id,
    signal_id,
)
from tests.receiver_support import TODAY_NS, assert_same_ephemeris, only
from tests.support import program, shared

HIROSHIMA = "streams/20221213-010900.rtcm"
GMSD = "streams/GMSD7_20121014.rtcm3"
LEGACY = "streams/testglo.rtcm3"
EVERY_TYPE = "streams/pygpsdata-NTRIP-USCL00CHL0.log"
MSM4 = "streams/missing-gps.rtcm"
MSM5 = "streams/pygpsdata-NTRIP.log"
STROMLO_BASE = "pairs/stromlo_rtcm3_70m/week-rollover-STR17.rtcm3"
STROMLO_ROVER = "pairs/stromlo_rtcm3_70m/week-rollover-STR24.rtcm3"
DATES_NS = {
    HIROSHIMA: calendar_ns(2022, 12, 13, 12),
    GMSD: calendar_ns(2012, 10, 14, 12),
    LEGACY: calendar_ns(2009, 12, 18, 12),
    EVERY_TYPE: calendar_ns(2024, 3, 13, 12),
    MSM4: TODAY_NS,
    MSM5: TODAY_NS,
    STROMLO_BASE: calendar_ns(2018, 7, 14, 12),
    STROMLO_ROVER: calendar_ns(2018, 7, 14, 12),
}
START_NS = calendar_ns(2024, 6, 24, 8)
L1_M = SPEED_OF_LIGHT_M_PER_S / L1_HZ


@cache
def data(name):
    return shared(f"data/{name}").read_bytes()


def frames_of(stream, *numbers):
    found = FrameSplitter().feed(stream)
    return [each for each in found if not numbers or message_number(each) in numbers]


def parsed(stream, *numbers):
    return [RTCMReader.parse(each, labelmsm=1) for each in frames_of(stream, *numbers)]


def column(message, *names):
    return [value for key, value in vars(message).items() if key.split("_")[0] in names]


def drain(decoder, stream, chunk_bytes=None):
    size = chunk_bytes or len(stream) or 1
    chunks = (stream[at : at + size] for at in range(0, len(stream), size))
    return [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.finish()


def decode(stream, near_ns=START_NS):
    return drain(Rtcm3Decoder(near_ns), stream)


def notices(events):
    return " ".join(notice.text for notice in only(Notice, events))


def built(*fields):
    """A frame from (value, width) pairs."""
    writer = BitWriter()
    for value, width in fields:
        writer.put(value, width)
    return frame(bytes(writer))


def with_field(original, offset, width, value):
    """The frame with one field of its payload replaced."""
    payload = original[3:-3]
    below = 8 * len(payload) - offset - width
    bits = int.from_bytes(payload) & ~(((1 << width) - 1) << below) | value << below
    return frame(bits.to_bytes(len(payload)))


def simulated(epochs, satellites=("G01",), signals=("1C",), interval_s=1):
    """Steady ranges. The phase is right for the L1 carrier only."""
    grid = np.meshgrid(
        np.arange(epochs), list(map(satellite_id, satellites)), list(map(signal_id, signals)),
        indexing="ij",
    )  # fmt: skip
    epoch, satellite, signal = (column.ravel() for column in grid)
    code_m = 2.1e7 + 1000.0 * satellite + 100.0 * epoch + signal / 100
    return Observations(
        START_NS + np.arange(epochs) * interval_s * SECOND_NS,
        *(epoch, satellite, signal, code_m, code_m / L1_M),
        np.full(len(epoch), -100 / L1_M),
        np.full(len(epoch), 45.0),
        np.zeros_like(epoch),
        np.full(len(epoch), UNKNOWN_CHANNEL),
    )


def assert_as_convbin_reads(ours, theirs):
    # It writes QZSS's fit flag as 0 even where the message has 1.
    wrong = ["fit_interval_h"] * (ours.satellite // 100 == QZSS)
    assert_same_ephemeris(ours, theirs, but=["transmit_ns", *wrong])


def convbin(folder, stream, near_ns):
    """The events of out.obs and out.nav, which convbin makes of these bytes."""
    (folder / "log").write_bytes(stream)
    when = f"{calendar(near_ns):%Y/%m/%d %H:%M:%S}".split()
    options = ["-r", "rtcm3", "-tr", *when, "-v", "3.04", "-f", "6", "-od", "-os"]
    command = [program("convbin"), *options, "-o", "out.obs", "-n", "out.nav", "log"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=120)
    return [event for path in sorted(folder.glob("out.*")) for event in Recording([path])]
