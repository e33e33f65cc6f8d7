import json
import re
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.casters import fetch
from tests.link_support import connect, read_until, service, wait_until

BODY = """
import numpy as np
from pathlib import Path
from dgps.links.status import Metric, StatusServer
def start():
    status = lambda: {{"name": "</script>", "age_s": np.nan, "ecef_m": np.arange(2.0)}}
    metrics = lambda: [Metric("up", "Up", None), Metric("in_total", "In", 3, {{"link": 'a"\\nb'}})]
    StatusServer(None, {taken}, status, metrics, [Path("{page}")])
"""


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    """A server whose default port is in use."""
    folder = tmp_path_factory.mktemp("status")
    (page := folder / "page").mkdir()
    (page / "index.html").write_text("<p>")
    log = folder / "log"
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, service(BODY.format(taken=taken.getsockname()[1], page=page), log):
        yield int(wait_until(lambda: re.search(r"127.0.0.1:(\d+)/", log.read_text()))[1])


def test_status_is_strict_json_with_no_markup(port):
    _, body = fetch(port, "/status.json?now")
    assert json.loads(body) == {"version": 1, "name": "</script>", "age_s": None, "ecef_m": [0, 1]}
    assert b"<" not in body


def test_prometheus_reads_the_metrics(port):
    up, count = text_string_to_metric_families(fetch(port, "/metrics")[1].decode())
    assert (up.type, count.type) == ("gauge", "counter")
    assert count.samples[0][:3] == ("in_total", {"link": 'a"\nb'}, 3)


def test_the_page_comes_with_its_type_and_policy(port):
    response, body = fetch(port, "/")
    assert (body, response.headers["Content-Type"]) == (b"<p>", "text/html; charset=utf-8")
    assert response.headers["Content-Security-Policy"].startswith("default-src 'self';")
    assert fetch(port, "/", "HEAD")[1] == b""


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [("GET", "/../log", 404), ("GET", "/%2e%2e/log", 404), ("POST", "/", 405), ("PUT", "/", 405)],
)
def test_nothing_else_is_served(port, method, path, status):
    assert fetch(port, path, method)[0].status == status


def test_a_malformed_request_is_refused(port):
    with connect(port) as peer:
        peer.sendall(b"\xff\xfe\r\n\r\n")
        assert read_until(peer).startswith(b"HTTP/1.1 400")
