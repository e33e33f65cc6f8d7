from pathlib import Path
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import ConfigError
from dgps.links.address import Address, Link, Secret, Source


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("2101", "127.0.0.1:2101"),
        (":2101", "127.0.0.1:2101"),
        (" 0.0.0.0:80 ", "0.0.0.0:80"),
        ("[::1]:2101", "[::1]:2101"),
        ("localhost:0", "localhost:0"),
    ],
)
def test_addresses(text, shown):
    assert str(Address.parse(text)) == shown


@pytest.mark.parametrize("text", ["", "host", "::1:2101", "host:70000", "[x]:1", "a..b:1", "a b:1"])
def test_bad_addresses(text):
    with pytest.raises(ConfigError, match="HOST:PORT"):
        Address.parse(text)


def test_links_of_each_kind():
    serial = Link.parse("serial:///dev/ttyACM0?baud=38400&setup=ublox")
    assert (serial.device, serial.baud, serial.setup_ublox) == ("/dev/ttyACM0", 38400, True)
    assert Link.parse("tcp://[::1]:9").address == Address("::1", 9)
    assert Link.parse("ntrip://caster.test/M").address.port == 2101
    assert Link.parse("NTRIPS://caster.test/M?version=1").version == 1


@pytest.mark.parametrize("user", ["me@example.org", "me%40example.org"])
def test_user_is_an_email_address(user):
    link = Link.parse(f"ntrip://{user}:p:a/s?s#@@host:2101/M")
    assert (link.user, link.password.value) == ("me@example.org", "p:a/s?s#@")
    assert str(link) == "ntrip://host:2101/M"


@given(st.text(st.characters(codec="utf-8", exclude_characters="\r\n")))
def test_any_escaped_password_survives(password):
    assert Link.parse(f"ntrip://u:{quote(password)}@h:1/M").password.value == password


@given(st.sampled_from(["", "tcp://", "ntrip://", "serial://"]), st.text("a1:/@?=&%[]. é\n²"))
def test_any_text_is_a_link_or_a_config_error(scheme, rest):
    try:
        assert str(Link.parse(scheme + rest)).startswith(scheme)
    except ConfigError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "ntrip://u:hunter2/M",
        "ntrip:/u:hunter2@h/M",
        "http://u:hunter2@h/M",
        "tcp://u:hunter2@h:1",
        "ntrip://u:hunter2@h:1",
        "ntrip://u:hunter2@h:1/M?version=3",
        "ntrip://h:1/M?password=hunter2",
        "serial://dev/hunter2",
        "serial:///dev/x?baud=hunter2",
    ],
)
def test_a_fault_never_quotes_the_link(text):
    with pytest.raises(ConfigError) as fault:
        Link.parse(text)
    assert "hunter2" not in str(fault.value)


def test_passwords_from_the_environment_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("PASS", "hunter2")
    (path := tmp_path / "pass").write_bytes(b"\xef\xbb\xbfhunter2\r\n")
    for option in ("password_env=PASS", f"password_file={path}"):
        link = Link.parse(f"ntrip://u@h/M?{option}")
        assert link.password == Secret("hunter2")
        assert "hunter2" not in f"{link} {link!r} {link.password} {link.password!r}"
    assert Secret.parse("text:env:PASS").value == "env:PASS"
    assert Secret.parse("file").value == "file"
    for text in ("env:NOT_SET_ANYWHERE", f"file:{tmp_path}/none"):
        with pytest.raises(ConfigError, match="password"):
            Secret.parse(text)


def test_a_source_is_a_file_or_a_link():
    assert Source.parse("logs/12:00.ubx") == Path("logs/12:00.ubx")
    assert Source.parse("tcp://h:1") == Link.parse("tcp://h:1")
