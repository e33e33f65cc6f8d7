from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.formats.ntrip import server
from dgps.formats.ntrip.server import BadRequest, Request, RequestReader

BASIC = "Authorization: Basic bWVAZXhhbXBsZS5vcmc6YTpi"
LOGIN = "me@example.org", "a:b"


def read(data, step=1 << 20):
    reader = RequestReader(8192)
    requests = (reader.feed(data[at : at + step]) for at in range(0, len(data), step))
    return next(filter(None, requests), None)


@pytest.mark.parametrize("step", [1, 3, 1000])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"GET /M HTTP/1.0\r\n{BASIC}\r\n\r\n", ("GET", "M", 1, *LOGIN)),
        (
            f"\r\nget M\n{BASIC.replace('Authorization: B', 'AUTHORIZATION:b')}\n\n",
            ("GET", "M", 1, *LOGIN),
        ),
        ("GET http://h:1/M?x HTTP/1.1\r\nntrip-version:ntrip/2.0\r\n\r\n", ("GET", "M", 2, "", "")),
        ("GET /M HTTP/1.1\r\nAuthorization: Basic YTpiYw\r\n\r\n", ("GET", "M", 1, "a", "bc")),
        ("GET /M HTTP/1.1\r\nAuthorization: Basic 6Trp\r\n\r\n", ("GET", "M", 1, "é", "é")),
        ("GET http://h HTTP/1.0\r\n\r\n", ("GET", "", 1, "", "")),
        ("GET  HTTP/1.0\r\n\r\n", ("GET", "", 1, "", "")),
        ("SOURCE two words /M\r\nSTR: \r\n\r\n", ("SOURCE", "M", 1, "", "two words")),
        ("SOURCE pw M HTTP/1.0\r\n\r\n", ("SOURCE", "M", 1, "", "pw")),
        ("SOURCE  /M\r\n\r\n", ("SOURCE", "M", 1, "", "")),
    ],
)
def test_requests_as_devices_send_them(text, expected, step):
    got = read(text.encode(), step)
    assert (got.method, got.mountpoint, got.version, got.user, got.password) == expected


def test_the_body_is_kept_and_the_password_is_not_shown():
    request = read(b"SOURCE hunter2 /M\r\n\r\n\r\n\xd3")
    assert request.body == b"\r\n\xd3"
    assert "hunter2" not in repr(request)


def test_a_browser_gets_the_table_as_plain_http_text():
    reply = server.table(Request(headers={"user-agent": "Mozilla/5.0"}), b"<b>")
    assert reply.startswith(b"HTTP/1.1 200") and b"text/plain" in reply and b"nosniff" in reply


@given(st.sampled_from([b"", b"GET ", b"SOURCE ", b"POST /\nAuthorization: Basic "]), st.binary())
def test_any_bytes_give_a_request_or_a_refusal(start, rest):
    with suppress(BadRequest):
        request = read(start + rest + b"\r\n\r\n")
        assert request is None or request.method in ("GET", "POST", "SOURCE")
