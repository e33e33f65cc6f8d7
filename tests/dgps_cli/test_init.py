"""Every port here is a pseudo-terminal of the test's own making."""

import termios
from types import SimpleNamespace

import pytest

from base_station import discovery
from base_station.discovery import config_text
from base_station.settings import BaseSettings
from dgps.formats.ubx import frames
from dgps.settings.config_file import load_config
from tests.casters import gga
from tests.link_support import terminal
from tests.receiver_support import rawx, signal
from tests.support import ROOT, dgps

RUBBISH = bytes(range(128, 256))


def new_ublox():
    """NMEA alone at 38400 baud, until it is asked for more."""
    commands = []

    def speak(speed, written):
        if speed != termios.B38400:
            return RUBBISH
        commands.extend([written] * bool(written))
        answer = frames.frame(frames.ACK_ACK, written[2:4]) if written else b""
        return answer + gga(52, 4) + rawx(1000.0, signal()) * (len(commands) >= 2)

    return speak


def test_it_passes_over_other_devices_and_finds_a_new_ublox(tmp_path):
    with terminal(lambda *_: RUBBISH) as (modem, to_modem), terminal(new_ublox()) as (device, _):
        ports = "--port", tmp_path / "absent", modem, device
        done = dgps("init", *ports, "--baud", 115200, 38400, "--name", "ROOF", cwd=tmp_path)
    settings = load_config(BaseSettings, tmp_path / "base.yaml")
    link = settings.input
    assert (link.device, link.baud, link.setup_ublox, settings.name) == (
        device,
        38400,
        True,
        "ROOF",
    )
    assert not to_modem and "may not fit that rate" in done.stderr and "NMEA" not in done.stderr
    assert "ROOF_DGPS" in dgps("base", "--check", cwd=tmp_path).stdout


def test_a_receiver_with_nmea_alone_is_found_and_told_what_it_lacks(tmp_path):
    with terminal(lambda *_: gga(52, 4)) as (device, _):
        done = dgps("init", "--port", device, "-o", tmp_path / "mine.yaml")
    assert "only NMEA" in done.stderr and f"--config {tmp_path}/mine.yaml" in done.stderr
    assert not load_config(BaseSettings, tmp_path / "mine.yaml").input.setup_ublox


def test_with_no_receiver_each_port_is_accounted_for_and_nothing_is_written(tmp_path):
    with terminal(lambda *_: b"") as (silent, _), terminal(lambda *_: RUBBISH) as (noisy, _):
        ports = "--port", tmp_path / "absent", silent, noisy
        done = dgps("init", *ports, "--baud", 9600, cwd=tmp_path, check=False)
    for words in "absent: no such device", f"{silent}: silent", f"{noisy}: data comes":
        assert words in done.stderr.splitlines()[-1]
    assert done.returncode == 1 and not any(tmp_path.iterdir())


def test_a_config_is_never_overwritten(tmp_path):
    (tmp_path / "base.yaml").write_text("mine")
    done = dgps("init", "--port", tmp_path / "absent", cwd=tmp_path, check=False)
    assert "exists already" in done.stderr and (tmp_path / "base.yaml").read_text() == "mine"


def test_usb_ports_come_first_by_their_stable_names(tmp_path, monkeypatch):
    uart, usb = str(tmp_path / "ttyAMA0"), str(tmp_path / "ttyUSB0")
    (tmp_path / "usb-u-blox").symlink_to(usb)
    listed = [SimpleNamespace(device=uart, vid=None), SimpleNamespace(device=usb, vid=0x1546)]
    monkeypatch.setattr(discovery, "comports", lambda: listed)
    monkeypatch.setattr(discovery, "STABLE_NAMES", tmp_path)
    monkeypatch.setattr(discovery, "HEADER_UART", tmp_path / "absent")
    assert discovery.serial_ports() == [str(tmp_path / "usb-u-blox"), uart]


@pytest.mark.parametrize("is_listed", [False, True])
def test_a_pis_header_is_tried_once_whether_or_not_pyserial_lists_it(
    tmp_path, monkeypatch, is_listed
):
    (uart := tmp_path / "ttyS0").touch()
    (header := tmp_path / "serial0").symlink_to(uart)
    listed = [SimpleNamespace(device=str(uart), vid=None)] * is_listed
    monkeypatch.setattr(discovery, "comports", lambda: listed)
    monkeypatch.setattr(discovery, "HEADER_UART", header)
    assert discovery.serial_ports() == [str(header)]


def test_the_example_config_is_what_init_writes():
    written = config_text("serial:///dev/ttyACM0?baud=115200&setup=ublox", "BASE")
    assert (ROOT / "configs/base.yaml").read_text() == written
