from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.formats.ntrip.client import Cause, Exchange, Refusal

RTCM3 = b"\xd3\x00\x00\x47\xea\x4b" * 9
RTCM2 = b"faAUlKb\x7f\x7fWfaAUIt]H@Q"
TABLE = b"STR;Base;Town;RTCM 3.2\r\nENDSOURCETABLE\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


def received(reply, size, **keywords):
    exchange = Exchange("BASE", keywords.pop("version", 2), **keywords)
    data = b"".join(exchange.feed(reply[at : at + size]) for at in range(0, len(reply), size))
    if refusal := exchange.closed():
        raise refusal
    return data


@given(st.integers(1, 120))
def test_chunk_borders_fall_anywhere(size):
    body = b"1A;x\r\n%b\r\n1c\r\n%b\r\n" % (RTCM3[:26], RTCM3[26:])
    assert received(CHUNKED + body, size) == RTCM3


@pytest.mark.parametrize("size", [1, 7, 999])
@pytest.mark.parametrize("stream", [RTCM3, RTCM2], ids=["rtcm3", "rtcm2"])
@pytest.mark.parametrize(
    "reply",
    [
        b"ICY 200 OK\r\n",
        b"ICY 200 OK\r\n\r\n",
        b"ICY 200 OK\r\nServer: NTRIP x/1\r\nContent-Length: 0\r\n\r\n",
        b"HTTP/1.0 200 OK\r\n\r\n",
        b"HTTP/1.1 200 OK\nContent-Type: gnss/data\n\n",
    ],
)
def test_data_follows_the_reply_at_once(reply, stream, size):
    assert received(reply + stream, size) == stream


@pytest.mark.parametrize("size", [1, 999])
@pytest.mark.parametrize(
    ("reply", "cause", "words"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n\r\n", Cause.PASSWORD, "password"),
        (b"ERROR - Bad Password", Cause.PASSWORD, "password"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", Cause.MOUNTPOINT, "BASE is unknown"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, Cause.MOUNTPOINT, "it lists Base"),
        (b"SOURCETABLE 200 OK\r\n\r\n", Cause.MOUNTPOINT, "unknown"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", Cause.MOUNTPOINT, "unknown"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n" + TABLE, Cause.MOUNTPOINT, "Base"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", Cause.MOUNTPOINT, "web page"),
        (b"HTTP/1.1 409 Conflict\r\n\r\n", Cause.OTHER, "already has a source"),
        (RTCM3, Cause.VERSION, "tcp://"),
    ],
)
def test_refusals_are_named(reply, cause, words, size):
    with pytest.raises(Refusal, match=words) as refusal:
        received(reply, size)
    assert refusal.value.cause is cause


@pytest.mark.parametrize("start", [b"", b"HTTP/1.1 200 OK\r\n", b"SOURCETABLE 200 OK\r\n"])
def test_an_endless_reply_is_refused(start):
    exchange = Exchange("BASE", 2)
    exchange.feed(start)
    with pytest.raises(Refusal):
        for _ in range(100):
            exchange.feed(b"x" * 4096)


@given(st.sampled_from([b"", b"ICY 200 OK\r\n", CHUNKED]), st.binary(), st.integers(1, 9))
def test_rubbish_raises_only_planned_faults(start, rubbish, size):
    with suppress(Refusal, FormatError):
        assert len(received(start + rubbish, size)) <= len(rubbish)


def test_requests():
    get = Exchange("A B", 2).request("[::1]:2101", "me@x", "pw", b"$GPGGA,*7A\r\n")
    assert get.startswith(b"GET /A%20B HTTP/1.1\r\nHost: [::1]:2101\r\nUser-Agent: NTRIP ")
    assert b"\r\nAuthorization: Basic bWVAeDpwdw==\r\n" in get
    assert get.endswith(b"\r\nNtrip-GGA: $GPGGA,*7A\r\n\r\n")
    assert b"Ntrip-Version" not in Exchange("M", 1).request("h:1", "", "")
    source, post = Exchange("M", 1, upload=True), Exchange("M", 2, upload=True)
    assert source.request("h:1", "", "pw").startswith(b"SOURCE pw /M\r\nSource-Agent: NTRIP ")
    assert post.request("h:1", "u", "pw").startswith(b"POST /M HTTP/1.1\r\n")
    assert (source.wrap(b"abc"), post.wrap(b"abc")) == (b"abc", b"3\r\nabc\r\n")
