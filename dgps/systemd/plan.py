"""The steps of an installation, as a list that can be shown before it is carried out."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from dgps.errors import ConfigError, DgpsError
from dgps.files.output import atomic_output
from dgps.systemd.config import ETC, SURVEY_NAME, Relocated, is_hidden, relocate

USER = "dgps"
UNITS = Path("/etc/systemd/system")
COMMAND_S = 120


@dataclass
class Machine:
    """All that a plan touches goes through here."""

    root: Path = Path("/")
    python: Path = Path(sys.executable)
    package: Path = Path(__file__).parent

    def at(self, path: Path) -> Path:
        return self.root / path.relative_to("/")

    def lists(self, table: str, name: str) -> bool:
        """Whether /etc/passwd or /etc/group has this name."""
        return f"\n{name}:" in "\n" + self.at(Path("/etc", table)).read_text(errors="replace")

    def check_rights(self) -> None:
        if not self.at(Path("/run/systemd/system")).is_dir():  # sd_booted(3)
            raise DgpsError("this machine does not run systemd; nothing was changed")
        if os.geteuid():
            raise DgpsError("this takes root: run it again with sudo; nothing was changed")

    def run(self, *command: str) -> None:
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=COMMAND_S)
        except (OSError, subprocess.TimeoutExpired) as error:
            raise DgpsError(str(error)) from None
        if done.returncode:
            raise DgpsError(" ".join(done.stderr.split()) or f"status {done.returncode}")


@dataclass
class Plan:
    machine: Machine
    steps: list[tuple[str, Callable[[], object]]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def carry_out(self) -> None:
        self.machine.check_rights()
        for text, action in self.steps:
            try:
                action()
            except (DgpsError, OSError) as error:
                raise DgpsError(
                    f"could not {text}: {error}; the steps before it are done, and the command "
                    "is safe to repeat"
                ) from None

    def run(self, *command: str) -> None:
        self.steps.append((f"run {' '.join(command)}", lambda: self.machine.run(*command)))

    def make_folder(self, path: Path, mode: int, owner: str) -> None:
        def make() -> None:
            self.machine.at(path).mkdir(parents=True, exist_ok=True)
            self._hand_over(path, mode, owner)

        self.steps.append((f"make the folder {path}, for {owner}", make))

    def write(self, text: str, path: Path, data: bytes, mode: int, owner: str) -> None:
        def write() -> None:
            if self.machine.at(path).is_symlink():  # the service's own user could have put it there
                raise DgpsError("it is a symbolic link")
            with atomic_output(self.machine.at(path), mode=mode) as file:
                file.write(data)
            self._hand_over(path, mode, owner)

        self.steps.append((text, write))

    def delete(self, path: Path) -> None:
        place = self.machine.at(path)
        if place.is_dir():
            self.steps.append((f"delete {path} and all in it", lambda: shutil.rmtree(place)))
        elif place.exists():
            self.steps.append((f"delete {path}", place.unlink))

    def _hand_over(self, path: Path, mode: int, owner: str) -> None:
        self.machine.run("chown", owner, str(self.machine.at(path)))
        self.machine.at(path).chmod(mode)


@dataclass(frozen=True)
class Service:
    name: str

    @property
    def unit(self) -> Path:
        return UNITS / f"dgps-{self.name}.service"

    @property
    def config(self) -> Path:
        return ETC / f"{self.name}.yaml"

    @property
    def state(self) -> Path:
        return Path(f"/var/lib/dgps-{self.name}")


def plan_install(
    machine: Machine, service: Service, config: Path | None, load: Callable[[Path], Any]
) -> Plan:
    """`load` reads and checks a config. With none given, an installed one stays as it is."""
    for path in machine.python, machine.python.resolve(), machine.package:
        if is_hidden(path):
            raise ConfigError(
                f"{path}: a service cannot see into that folder; install dgps elsewhere, as by "
                "`sudo python3 -m venv /opt/dgps` and that environment's pip"
            )
    target = machine.at(service.config)
    config = config or (target if target.exists() else Path(service.config.name))
    if not config.is_file():
        hint = "`dgps init` writes one" if service.name == "base" else "name one with --config"
        raise ConfigError(f"{config}: no such config; {hint}")
    installed = target.exists() and config.samefile(target)
    relocated = relocate(config, load(config), service.state, installed=installed)

    plan = Plan(machine, notes=relocated.notes)
    if not machine.lists("passwd", USER):
        group = ("--gid", USER) if machine.lists("group", USER) else ("--user-group",)
        plan.run("useradd", "--system", *group, "-M", "--shell", "/usr/sbin/nologin", USER)
    plan.make_folder(ETC, 0o2755, f"root:{USER}")  # files made there later get the group too
    plan.make_folder(service.state, 0o755, f"{USER}:{USER}")
    _plan_copies(plan, relocated)
    if installed:
        plan.notes.append(f"{service.config} stays as it is; --config replaces it")
    else:
        _plan_config(plan, service, config, relocated.text.encode())
    unit = unit_text(machine, service, relocated.writable).encode()
    plan.write(f"write {service.unit}", service.unit, unit, 0o644, "root:root")
    plan.run("systemctl", "daemon-reload")
    plan.run("systemctl", "enable", service.unit.name)
    plan.run("systemctl", "restart", service.unit.name)
    return plan


def plan_undo(machine: Machine, service: Service, *, purge: bool) -> Plan:
    """Only `purge` deletes settings and data, and with the last service their user too."""
    plan = Plan(machine)
    if machine.at(service.unit).exists():
        plan.run("systemctl", "disable", "--now", service.unit.name)
        plan.delete(service.unit)
        plan.run("systemctl", "daemon-reload")
    if not purge:
        plan.notes.append(f"{service.config} and {service.state} stay; --purge deletes them")
    else:
        plan.delete(service.state)
        for suffix in ".yaml", ".yaml.old", ".env":
            plan.delete(service.config.with_suffix(suffix))
        traces = [
            *machine.at(UNITS).glob("dgps-*.service"),
            *machine.at(service.state.parent).glob("dgps-*"),
        ]
        if all(each.stem == service.unit.stem for each in traces):
            plan.delete(ETC)
            if machine.lists("passwd", USER):
                plan.run("userdel", USER)
    if not plan.steps:
        raise ConfigError(f"the {service.name} is not installed; nothing was changed")
    return plan


def unit_text(machine: Machine, service: Service, writable: list[Path]) -> str:
    # -P: the working folder is writable, so no module may be imported from it.
    command = f"{_quoted(machine.python)} -P -m dgps_cli {service.name} --config {service.config}"
    if service.name == "base":
        command += f" --survey {service.state / SURVEY_NAME}"
    serial_group = "dialout" if machine.lists("group", "dialout") else "uucp"
    devices = f"SupplementaryGroups={serial_group}"
    return Template(files("dgps.systemd").joinpath("template.service").read_text()).substitute(
        service=service.name,
        command=command,
        devices="PrivateDevices=yes" if service.name == "caster" else devices,
        writable=" ".join(_quoted(f"-{folder}") for folder in (service.state, *writable)),
    )


def _plan_config(plan: Plan, service: Service, source: Path, data: bytes) -> None:
    owner, target = f"root:{USER}", plan.machine.at(service.config)
    if target.exists() and (old := target.read_bytes()) != data:
        backup = service.config.with_suffix(".yaml.old")
        plan.write(f"keep the present {service.config} as {backup}", backup, old, 0o640, owner)
    plan.write(f"copy {source} to {service.config}", service.config, data, 0o640, owner)


def _plan_copies(plan: Plan, relocated: Relocated) -> None:
    """The installed users or survey may be the newer, or another service's, so they never go."""
    for target, source in relocated.copies.items():
        data, place = source.read_bytes(), plan.machine.at(target)
        if place.exists() and place.read_bytes() != data:
            raise ConfigError(
                f"{target} exists and differs from {source}; delete the one that you do not want, "
                "and if the installed one stays, name it in the config"
            )
        mode, owner = (0o640, f"root:{USER}") if target.parent == ETC else (0o644, f"{USER}:{USER}")
        plan.write(f"copy {source} to {target}", target, data, mode, owner)


def _quoted(word: object) -> str:
    """systemd.syntax(7) reads C's escapes, and a % as the start of a specifier."""
    return json.dumps(str(word), ensure_ascii=False).replace("%", "%%")
