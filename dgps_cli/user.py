"""`dgps user`."""

import fcntl
import getpass
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from base_station.caster.settings import check_mountpoint_name
from base_station.caster.users import (
    EVERY_MOUNTPOINT,
    User,
    hash_password,
    password_matches,
    read_users,
    write_users,
)
from dgps.errors import ConfigError
from dgps.links.address import Secret
from dgps.settings import option
from dgps.terminal import printable

MAX_LOGIN_CHARACTERS = 256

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
    log.info("a running caster takes the change on SIGHUP")


def _add(settings: Settings) -> None:
    name = settings.name
    if ":" in name or not name.isprintable() or len(name) > MAX_LOGIN_CHARACTERS:
        raise ConfigError(
            f"a user's name is up to {MAX_LOGIN_CHARACTERS} printable characters, with no colon"
        )
    rights = [word for words in settings.mountpoints for word in words.split(",") if word]
    rights = [w if w == EVERY_MOUNTPOINT else check_mountpoint_name(w.strip("/")) for w in rights]
    password = _password(settings)
    with _locked(settings.users):
        is_new = not settings.users.exists() or settings.users.stat().st_size == 0
        users = {} if is_new else read_users(settings.users)
        user = users.get(name) or User(hash_password(password))
        # The same password keeps its hash, so that a reload drops none of the user's rovers.
        if name in users and not password_matches(password, user.password_hash):
            user = replace(user, password_hash=hash_password(password))
        if rights:
            user = replace(user, mountpoints=tuple(rights))
        if settings.connections is not None:
            user = replace(user, connections=settings.connections or None)
        write_users(settings.users, users | {name: user})
    log.info("%s %s", "changed" if name in users else "added", _describe(name, user))


def _remove(settings: Settings) -> None:
    with _locked(settings.users):
        users = read_users(settings.users)
        if users.pop(settings.name, None) is None:
            raise ConfigError(f"{settings.users}: no user is named {settings.name!r}")
        write_users(settings.users, users)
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


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two commands at once must not lose a change. The file is replaced, so lock its folder."""
    folder = os.open(path.resolve().parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def _describe(name: str, user: User) -> str:
    rights = "every mountpoint" if EVERY_MOUNTPOINT in user.mountpoints else None
    limit = f", at most {user.connections} at once" if user.connections else ""
    return printable(f"{name}: {rights or ' '.join(user.mountpoints)}{limit}")
