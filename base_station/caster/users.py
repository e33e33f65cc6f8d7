"""The users file: names, salted password hashes and rights.

It is JSON because a reload must not stall the streams, and YAML takes seconds over 10,000 users.
"""

import fcntl
import hashlib
import hmac
import json
import os
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from base_station.caster.settings import check_mountpoint_name
from dgps.errors import ConfigError, FormatError
from dgps.files.output import atomic_output
from dgps.text_files import read_text

USERS_VERSION = 1
MAX_USERS_BYTES = 64 << 20
MAX_LOGIN_CHARACTERS = 256
EVERY_MOUNTPOINT = "*"
SCRYPT_LOG2_COST = 13  # 8 MB and about 20 ms; each hash records its own, so this can rise

_HASH = re.compile(r"scrypt\$(1[0-6])\$([0-9a-f]{32})\$([0-9a-f]{64})")


@dataclass(frozen=True, slots=True)
class User:
    password_hash: str
    mountpoints: tuple[str, ...] = (EVERY_MOUNTPOINT,)
    connections: int | None = None  # at once, on one node

    def may_read(self, mountpoint: str) -> bool:
        return EVERY_MOUNTPOINT in self.mountpoints or mountpoint in self.mountpoints


def hash_password(password: str) -> str:
    salt = os.urandom(16)
    return f"scrypt${SCRYPT_LOG2_COST}${salt.hex()}${_scrypt(password, salt, SCRYPT_LOG2_COST)}"


def unmatchable_hash() -> str:
    """As slow to check as any other, so that the time taken does not tell who is a user."""
    return f"scrypt${SCRYPT_LOG2_COST}${os.urandom(16).hex()}${os.urandom(32).hex()}"


def password_matches(password: str, password_hash: str) -> bool:
    """Slow on purpose. It releases the interpreter's lock, so a thread can take it."""
    _, log2_cost, salt, key = password_hash.split("$")
    return hmac.compare_digest(_scrypt(password, bytes.fromhex(salt), int(log2_cost)), key)


def _scrypt(password: str, salt: bytes, log2_cost: int) -> str:
    """RFC 7914."""
    secret = password.encode(errors="surrogateescape")
    key = hashlib.scrypt(secret, salt=salt, n=1 << log2_cost, r=8, p=1, maxmem=1 << 27, dklen=32)
    return key.hex()


def read_users(path: Path) -> dict[str, User]:
    try:
        content = json.loads(read_text(path, MAX_USERS_BYTES))
    except FileNotFoundError:
        raise ConfigError(f"{path}: no such users file; `dgps user add` makes one") from None
    except json.JSONDecodeError as error:
        raise FormatError(f"{path}:{error.lineno}: not a users file: {error.msg}") from None
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or not isinstance(content.get("users"), dict):
        raise FormatError(f"{path}: not a users file; `dgps user add` makes one")
    if content.get("version") != USERS_VERSION:
        raise FormatError(f"{path}: this dgps reads users files of version {USERS_VERSION}")
    return {name: _user(entry, f"{path}: {name!r}") for name, entry in content["users"].items()}


def _user(entry: Any, place: str) -> User:
    match entry:
        case {
            "password_hash": str(password_hash),
            "mountpoints": list(names),
            "connections": int() | None as connections,
        } if _HASH.fullmatch(password_hash) and all(isinstance(name, str) for name in names):
            return User(password_hash, tuple(names), connections)
    raise FormatError(
        f"{place} needs a password_hash, mountpoints and connections as `dgps user add` writes them"
    )


def write_users(path: Path, users: Mapping[str, User]) -> None:
    """One user a line, so that the file reads and compares well."""
    lines = (f"{json.dumps(name)}: {json.dumps(asdict(users[name]))}" for name in sorted(users))
    body = ",\n".join(lines)
    before = path.stat() if path.exists() else None
    # A folder that hands its group down, as /etc/dgps does, means that group to read.
    shared = path.resolve().parent.stat().st_mode & stat.S_ISGID
    with atomic_output(path, mode=0o640 if shared else 0o600) as file:
        if before:  # or a change made with sudo would lock the service out
            with suppress(PermissionError):
                os.fchown(file.fileno(), before.st_uid, before.st_gid)
                os.fchmod(file.fileno(), stat.S_IMODE(before.st_mode))
        file.write(f'{{"version": {USERS_VERSION}, "users": {{\n{body}\n}}}}\n'.encode())


def check_user_name(name: str) -> str:
    if ":" in name or not name.isprintable() or len(name) > MAX_LOGIN_CHARACTERS:
        raise ConfigError(
            f"a user's name is up to {MAX_LOGIN_CHARACTERS} printable characters, with no colon"
        )
    return name


def parse_rights(typed: Iterable[str]) -> tuple[str, ...]:
    names = [name for names in typed for name in names.split(",") if name]
    return tuple(n if n == EVERY_MOUNTPOINT else check_mountpoint_name(n.strip("/")) for n in names)


def add_user(
    path: Path, name: str, password: str, rights: tuple[str, ...], connections: int | None
) -> tuple[User, bool]:
    """The user as stored, and whether it is new. Rights and a limit that are not given stay."""
    with _locked(path):
        users = read_users(path) if path.exists() and path.stat().st_size else {}
        user = users.get(name) or User(hash_password(password))
        # The same password keeps its hash, so that a reload drops none of the user's rovers.
        if name in users and not password_matches(password, user.password_hash):
            user = replace(user, password_hash=hash_password(password))
        if rights:
            user = replace(user, mountpoints=rights)
        if connections is not None:
            user = replace(user, connections=connections or None)
        write_users(path, users | {name: user})
    return user, name not in users


def remove_user(path: Path, name: str) -> None:
    with _locked(path):
        users = read_users(path)
        if users.pop(name, None) is None:
            raise ConfigError(f"{path}: no user is named {name!r}")
        write_users(path, users)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Two commands at once must not lose a change. The file is replaced, so lock its folder."""
    folder = os.open(path.resolve().parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
