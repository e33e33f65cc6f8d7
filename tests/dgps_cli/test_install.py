"""Every test has a root folder of its own, and commands that are only written down."""

import os
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from base_station.caster.users import add_user, read_users
from base_station.settings import BaseSettings
from base_station.survey import Surveyed, write_survey
from dgps.errors import DgpsError
from dgps.settings.command_line import parse_arguments
from dgps.settings.config_file import read_config
from dgps.systemd.plan import Machine
from dgps_cli import install as command
from tests.support import ROOT, program

BASE = """# Zoë's roof
input: tcp://127.0.0.1:1
users: users.json  # see `dgps user`
raw_log: raw
access_log: /srv/logs/access.log
"""


@dataclass
class Scratch(Machine):
    ran: list = field(default_factory=list)
    failing: str = ""

    def check_rights(self):
        pass

    def run(self, *words):
        if self.failing in words:
            raise DgpsError("it failed")
        self.ran.append(" ".join(words))
        if words[0] in ("useradd", "userdel"):
            (self.root / "etc/passwd").write_text("root:x\n" + "dgps:x\n" * (words[0] == "useradd"))

    def files(self):
        paths = filter(Path.is_file, self.root.rglob("*"))
        return {str(path.relative_to(self.root)): path.read_text() for path in paths}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    scratch = Scratch(tmp_path / "root", Path("/opt/dgps/bin/python"), Path("/opt/dgps/lib"))
    (scratch.root / "etc/systemd/system").mkdir(parents=True)
    (scratch.root / "etc/passwd").write_text("root:x\n")
    (scratch.root / "etc/group").write_text("root:x\ndialout:x\n")
    monkeypatch.setattr(command, "Machine", lambda: scratch)
    monkeypatch.chdir(tmp_path)
    Path("base.yaml").write_text(BASE)
    add_user(Path("users.json"), "ann", "secret", (), None)
    return scratch


def install(words):
    command.run(parse_arguments(command.Settings, "dgps install", words.split()))


def test_a_base_is_installed_with_its_users_and_survey_and_paths_that_it_can_reach(machine):
    about = {"sigma_enu_m": (1, 1, 1), "mode": "dgps", "epochs": 1, "duration_s": 1, "ended": ""}
    write_survey(Path("BASE.survey.json"), Surveyed(ecef_m=(3924687, 301133, 5001911), **about))
    install("base --yes")
    files, config = machine.files(), machine.root / "etc/dgps/base.yaml"
    assert files["var/lib/dgps-base/survey.json"] == Path("BASE.survey.json").read_text()
    assert list(read_users(machine.root / "etc/dgps/users.json")) == ["ann"]
    values = read_config(BaseSettings, config)
    assert [str(values[key]) for key in ("users", "raw_log", "access_log")] == [
        "/etc/dgps/users.json",
        "/var/lib/dgps-base/raw",
        "/srv/logs/access.log",
    ]
    assert "# Zoë's roof" in config.read_text() and "# see `dgps user`" in config.read_text()
    assert config.stat().st_mode & 0o777 == 0o640 and f"chown root:dgps {config}" in machine.ran
    assert '"-/srv/logs"' in files["etc/systemd/system/dgps-base.service"]
    assert machine.ran[0].startswith("useradd --system")
    assert machine.ran[-1] == "systemctl restart dgps-base.service"


def test_it_shows_its_plan_and_changes_nothing_unasked(machine, capsys):
    before = machine.files()
    install("base --dry-run")
    assert "write /etc/systemd/system/dgps-base.service" in capsys.readouterr().out
    with pytest.raises(DgpsError, match="nothing was changed; --yes"):
        install("base")
    assert machine.files() == before and not machine.ran


def test_installing_again_keeps_what_was_changed_since(machine):
    install("base -y")
    (machine.root / "etc/dgps/base.yaml").write_text("input: tcp://127.0.0.1:2\n")
    add_user(machine.root / "etc/dgps/users.json", "bob", "secret", (), None)
    install("base -y")
    assert machine.files()["etc/dgps/base.yaml"] == "input: tcp://127.0.0.1:2\n"
    assert sum("useradd" in each for each in machine.ran) == 1
    with pytest.raises(DgpsError, match=r"users\.json exists and differs"):
        install("base --config base.yaml -y")
    Path("new.yaml").write_text("input: tcp://127.0.0.1:3\nusers: /etc/dgps/users.json\n")
    install("base --config new.yaml -y")
    assert machine.files()["etc/dgps/base.yaml.old"] == "input: tcp://127.0.0.1:2\n"
    assert "bob" in machine.files()["etc/dgps/users.json"]


def test_undoing_keeps_data_and_purging_the_last_service_leaves_no_trace(machine):
    before = machine.files()
    install("base -y")
    install(f"caster --config {ROOT}/configs/caster.yaml -y")
    install("base --undo -y")
    assert "systemctl disable --now dgps-base.service" in machine.ran
    assert {"etc/dgps/base.yaml", "etc/dgps/users.json"} < set(machine.files())
    install("caster --undo --purge -y")
    assert "etc/dgps/users.json" in machine.files() and "userdel dgps" not in machine.ran
    install("base --undo --purge -y")
    assert machine.files() == before
    with pytest.raises(DgpsError, match="not installed"):
        install("base --undo -y")


@pytest.mark.parametrize(
    ("config", "words"),
    [("inptu: x", "unknown key"), ("name: A", "names no receiver"), (None, "`dgps init` writes")],
)
def test_a_config_that_cannot_run_is_refused_before_any_change(machine, config, words):
    Path("base.yaml").write_text(config) if config else Path("base.yaml").unlink()
    with pytest.raises(DgpsError, match=words):
        install("base -y")
    assert not machine.ran


def test_a_program_in_a_home_folder_and_a_step_that_fails_are_named(machine):
    machine.failing = "restart"
    with pytest.raises(DgpsError, match=r"could not run systemctl restart dgps-base\.service: it"):
        install("base -y")
    machine.python = Path("/home/ann/venv/bin/python")
    with pytest.raises(DgpsError, match="a service cannot see into that folder"):
        install("base -y")


def test_a_machine_without_systemd_is_told_so(tmp_path):
    with pytest.raises(DgpsError, match="does not run systemd"):
        Machine(tmp_path).check_rights()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_user_added_with_sudo_leaves_the_file_readable_by_the_service(machine):
    install("base -y")
    users = machine.root / "etc/dgps/users.json"
    os.chown(users, 0, 12345)
    add_user(users, "bob", "secret", (), None)
    assert (users.stat().st_gid, users.stat().st_mode & 0o777) == (12345, 0o640)


def test_systemd_accepts_the_unit_of_each_example(machine, monkeypatch):
    monkeypatch.setattr("dgps.systemd.config.HIDDEN", ())
    machine.python = Path(sys.executable)
    for service in "base", "rover", "caster", "network":
        install(f"{service} --config {ROOT}/configs/{service}.yaml -y")
    assert '["/var/lib/dgps-rover/track.csv"]' in machine.files()["etc/dgps/rover.yaml"]
    units = list((machine.root / "etc/systemd/system").iterdir())
    for line in "User=dgps", "Restart=always", "WatchdogSec=30", "Type=notify":
        assert sum(f"\n{line}\n" in unit.read_text() for unit in units) == 4
    done = subprocess.run([program("systemd-analyze"), "verify", *units], capture_output=True)
    assert done.returncode == 0 and b"dgps-" not in done.stdout + done.stderr
