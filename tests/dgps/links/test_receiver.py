import random

import pytest
from twisted.internet import defer, task
from twisted.internet.testing import StringTransport

from dgps.formats.nmea import sentence
from dgps.gpstime import describe, unix_to_gps_ns
from dgps.links.address import Link
from dgps.links.receiver import Receiver
from dgps.observations import Observations
from dgps.simulation import Receiver as Antenna
from dgps.simulation import Sky, simulate
from tests.bases import as_rtcm3
from tests.support import shared


def hear(pieces, **keywords):
    """Give a receiver one piece a second; None cuts the link. Returns it and its events."""
    clock, peers, events = task.Clock(), [], []

    def dial(protocol):
        peers.append(protocol)
        return defer.succeed(protocol.makeConnection(StringTransport()))

    link = Link.parse("serial:///dev/ttyFAKE")
    receiver = Receiver(
        link, events.extend, clock=clock, dialler=lambda *_: dial, **keywords
    ).start()
    for piece in pieces:
        if piece is None:
            peers[-1].connectionLost()
            clock.pump([1] * 4)
        else:
            peers[-1].dataReceived(piece)
        clock.advance(1)
    return receiver, events


def seconds_of_ubx():
    data = shared("data/streams/ubx_20080526.ubx").read_bytes()
    return [data[at : at + 1000] for at in range(0, 50_000, 1000)]


def test_a_good_stream_gives_events_and_no_warning(caplog):
    receiver, events = hear(seconds_of_ubx())
    assert sum(len(event) for event in events if isinstance(event, Observations)) > 30
    assert receiver.status().items() >= {"fault": "", "format": "ubx"}.items() and not caplog.text


@pytest.mark.parametrize("cause", ["baud", "gpsd"])
def test_data_that_does_not_decode_is_reported_once(cause, caplog):
    rubbish = random.Random(1)
    pieces = {
        "baud": [rubbish.randbytes(1000) for _ in range(9)],
        "gpsd": [p[:200] + p[230:500] + p[530:800] + p[830:] for p in seconds_of_ubx()[:9]],
    }[cause]
    receiver, _ = hear(pieces)
    (record,) = caplog.records
    assert "baud rate" in record.message and "gpsd" in receiver.status()["fault"]


def test_nmea_alone_is_reported_until_measurements_come(caplog):
    receiver, _ = hear([sentence("GPGGA", "")] * 5 + seconds_of_ubx()[:9])
    assert "GPGGA" in caplog.text and "RXM-RAWX" in caplog.text and not receiver.diagnosis


def test_nmea_alone_may_suffice(caplog):
    receiver, _ = hear([sentence("GPGGA", "")] * 5, nmea_suffices=True)
    assert not caplog.text and not receiver.status()["alarm"]


def test_the_week_outlasts_reconnects_that_tell_none():
    receiver, _ = hear([*seconds_of_ubx()[:5], None, b"x", None, None, b"x"])
    assert receiver.status()["connects"] == 4
    assert describe(receiver.decoder.near_ns).startswith("2008-05-26")


def test_a_receiver_that_returns_without_its_raw_output_is_reported():
    receiver, _ = hear([*seconds_of_ubx()[:5], None, *[sentence("GPGGA", "")] * 8])
    assert "only NMEA" in receiver.status()["alarm"]


@pytest.mark.parametrize("slow_weeks", [4, 50])
def test_a_slow_host_clock_does_not_date_the_stream_an_era_back(slow_weeks, monkeypatch):
    sky = Sky("G")
    unix_s = (sky.start_ns - unix_to_gps_ns(0)) / 1e9
    monkeypatch.setattr("time.time", lambda: unix_s - slow_weeks * 604_800)
    data = as_rtcm3(list(simulate(sky, Antenna("BASE"), 5)))
    _, events = hear([data, None, data[-3000:]])
    last = [event for event in events if isinstance(event, Observations)][-1]
    assert abs(last.time_ns[-1] - sky.start_ns) < 10e9
