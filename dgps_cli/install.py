"""`dgps install`."""

import logging
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from dgps.errors import ConfigError, DgpsError
from dgps.settings import option
from dgps.settings.command_line import parse_arguments
from dgps.systemd.plan import Machine, Plan, Service, plan_install, plan_undo
from dgps.terminal import printable

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Set a service up under systemd, with its user, folders, config and unit, and start it.

    It shows what it will do, and asks first. Run it again after an upgrade.
    """

    passes_config_on = True

    service: Literal["base", "rover", "caster", "network"] = option(positional=True)
    config: Path | None = option(
        None, metavar="FILE", help="the service's (default: the installed one, else SERVICE.yaml)"
    )
    dry_run: bool = option(False, help="only show what would be done")
    yes: bool = option(False, short="-y", help="do not ask")
    undo: bool = option(False, help="stop the service and remove its unit")
    purge: bool = option(False, help="with --undo: delete its settings and data too")

    def __post_init__(self) -> None:
        if self.purge and not self.undo:
            raise ConfigError("--purge goes with --undo")


def run(settings: Settings) -> None:
    service, machine = Service(settings.service), Machine()
    if settings.undo:
        plan = plan_undo(machine, service, purge=settings.purge)
    else:
        plan = plan_install(machine, service, settings.config, lambda path: _load(service, path))
    _show(plan)
    if settings.dry_run:
        return
    machine.check_rights()
    if not (settings.yes or _agreed()):
        raise DgpsError("nothing was changed; --yes goes ahead without asking")
    plan.carry_out()
    if settings.undo:
        log.info("the %s is removed", service.name)
    else:
        log.info("the %s is running; its log: journalctl -fu %s", service.name, service.unit.stem)


def _load(service: Service, path: Path) -> Any:
    kind = import_module(f"dgps_cli.{service.name}").Settings
    loaded = parse_arguments(kind, f"dgps {service.name}", ["--config", str(path)])
    if service.name == "base" and loaded.input is None:
        raise ConfigError(f"{path}: names no receiver; set `input`, as `dgps init` does")
    return loaded


def _show(plan: Plan) -> None:
    print("This will:")
    for text, _ in plan.steps:
        print(f"  {printable(text)}")
    for note in plan.notes:
        print(f"Note: {printable(note)}.")


def _agreed() -> bool:
    if not sys.stdin.isatty():
        return False
    print("Go ahead? [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
