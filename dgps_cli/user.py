"""`dgps user`."""

import getpass
import logging
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from base_station.caster.users import (
    EVERY_MOUNTPOINT,
    MAX_LOGIN_CHARACTERS,
    User,
    add_user,
    check_user_name,
    parse_rights,
    read_users,
    remove_user,
)
from dgps.errors import ConfigError
from dgps.links.address import Secret
from dgps.settings import option
from dgps.terminal import printable

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Add, remove or list a caster's users. Adding one again changes the password, and whichever
    rights are given. A running caster reads the file again on SIGHUP."""

    action: Literal["add", "remove", "list"] = option(positional=True, help="what to do")
    name: str = option("", positional=True, help="the user")
    users: Path = option(metavar="FILE", help="the users file; `add` makes it if need be")
    password: Secret | None = option(
        None, metavar="TEXT", help="or env:NAME or file:PATH; else it is read from standard input"
    )
    mountpoints: tuple[str, ...] = option(
        (),
        metavar="NAME",
        help="the private mountpoints that the user may read (default: '*', all)",
    )
    connections: int | None = option(
        None, metavar="N", limits=(0, 1e7), help="the most at once (default: 0, no limit)"
    )


def run(settings: Settings) -> None:
    if settings.action == "list":
        for name, user in read_users(settings.users).items():
            print(_describe(name, user))
        return
    if not settings.name:
        raise ConfigError(f"name the user: dgps user {settings.action} NAME --users FILE")
    (_add if settings.action == "add" else _remove)(settings)
    log.info("a running caster takes the change on SIGHUP, which `systemctl reload` sends")


def _add(settings: Settings) -> None:
    name = check_user_name(settings.name)
    rights = parse_rights(settings.mountpoints)
    user, is_new = add_user(settings.users, name, _password(settings), rights, settings.connections)
    log.info("%s %s", "added" if is_new else "changed", _describe(name, user))


def _remove(settings: Settings) -> None:
    remove_user(settings.users, settings.name)
    log.info("removed %s", settings.name)


def _password(settings: Settings) -> str:
    if settings.password is not None:
        password = settings.password.value
    elif sys.stdin.isatty():
        try:
            password = getpass.getpass()
            if getpass.getpass("Again: ") != password:
                raise ConfigError("the two passwords differ; nothing was changed")
        except EOFError:
            password = ""
    else:
        password = sys.stdin.readline(MAX_LOGIN_CHARACTERS + 2).rstrip("\r\n").lstrip("\ufeff")
    if not 0 < len(password) <= MAX_LOGIN_CHARACTERS:
        raise ConfigError(
            f"give a password of 1 to {MAX_LOGIN_CHARACTERS} characters, "
            "on standard input or by --password"
        )
    return password


def _describe(name: str, user: User) -> str:
    rights = "every mountpoint" if EVERY_MOUNTPOINT in user.mountpoints else None
    limit = f", at most {user.connections} at once" if user.connections else ""
    return printable(f"{name}: {rights or ' '.join(user.mountpoints)}{limit}")
