import socket

import pytest

from base_station.caster import CasterSettings
from base_station.caster.settings import Limits
from dgps.errors import ConfigError
from dgps.settings.config_file import load_config
from tests.support import ROOT, dgps

EXAMPLE = ROOT / "configs/caster.yaml"


def test_the_example_loads_and_shows_the_true_defaults():
    assert load_config(CasterSettings, EXAMPLE).limits == Limits()


def test_nothing_is_open_or_off_loopback_by_default(tmp_path):
    (path := tmp_path / "caster.yaml").write_text("mountpoints: {A: {source_password: x}}")
    settings = load_config(CasterSettings, path)
    assert [str(address) for address in settings.plain_addresses] == ["127.0.0.1:2101"]
    assert not settings.mountpoints["A"].public


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mountpoints: {A: {source_password: ''}}", "source_password is empty"),
        ("mountpoints: {A: {source_password: x, relay: 'tcp://h:1'}}", "has one source"),
        ("mountpoints: {A: {pubilc: true}}", "did you mean 'public'"),
        ("mountpoints: {<b>: {}}", "cannot name a mountpoint"),
        ("tls_listen: 2102", "TLS needs both"),
        ("tls_certificate: a.pem", "TLS needs both"),
        ("tls_listen: 2102\ntls_key: a.pem", "TLS needs both"),
        ("limits: {connections: 0}", "expected 1 to"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, cause):
    (path := tmp_path / "caster.yaml").write_text(text)
    with pytest.raises(ConfigError, match=f"caster.yaml:1: .*{cause}"):
        load_config(CasterSettings, path)


def test_a_port_in_use_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = dgps("caster", "--config", EXAMPLE, "--listen", taken.getsockname()[1], check=False)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1 and "the port is in use" in done.stderr
