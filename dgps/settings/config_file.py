"""Settings from a YAML file, with the line of every fault.

Values are read as text and converted by the field's type, so that the password `0123` and the
mountpoint `NO` stay what was typed. No message quotes what might be a password.
"""

import re
from dataclasses import MISSING
from difflib import get_close_matches
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from dgps.errors import ConfigError
from dgps.settings.coordinates import Ecef
from dgps.settings.fields import Option, Setting, is_section, parse_value, settings_of
from dgps.settings.yaml_tree import QUOTE_IT, Node, YamlFault, parse_yaml
from dgps.text_files import read_text

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 4 << 20

_LOGIN = re.compile(r"://.*@|password:")
_Settings = TypeVar("_Settings")


def load_config(cls: type[_Settings], path: Path) -> _Settings:
    """Whole settings from one file."""
    reader = _Reader(path)
    settings: _Settings = reader.value(cls, reader.root(), Option(), "")
    return settings


def read_config(cls: type, path: Path) -> dict[str, Any]:
    """The values that the file sets, which flags may yet complete or override."""
    reader = _Reader(path)
    return reader.section(cls, reader.root(), "")


def read_key(path: Path, key: str, kind: type[_Settings]) -> _Settings | None:
    """One value from another command's file, whose passwords this user may be unable to read."""
    reader = _Reader(path)
    _, node = reader.entries(reader.root(), "").get(key, (None, None))
    return reader.value(kind, node, Option(), key) if node and node.kind != "empty" else None


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._text = path, read_text(path, MAX_CONFIG_BYTES)

    def root(self) -> Node:
        try:
            node = parse_yaml(self._text)
        except YamlFault as fault:
            raise ConfigError(f"{self._path}:{fault.line}: {fault}") from None
        entries = self.entries(node, "")
        version = entries.pop("version", None)
        if version and version[1].text != str(CONFIG_VERSION):
            raise self._fault(version[1], "version", f"this dgps reads version {CONFIG_VERSION}")
        node.items = [each for entry in entries.values() for each in entry]
        return node

    def section(self, cls: Any, node: Node, place: str) -> dict[str, Any]:
        known = _settings_by_name(cls)
        values = {}
        for key, (key_node, value_node) in self.entries(node, place).items():
            name = key.replace("-", "_")
            if name not in known:
                raise self._fault(key_node, place, _unknown(key, value_node, list(known)))
            if name in values:
                raise self._fault(key_node, place, f"{name!r} is set twice; keep one")
            setting, where = known[name], f"{place}.{name}".lstrip(".")
            if name.endswith("password"):
                self._check_password(key_node, value_node, where)
            if value_node.kind != "empty":
                values[name] = self.value(setting.kind, value_node, setting.option, where)
        return values

    def value(self, kind: Any, node: Node, option: Option, place: str) -> Any:
        if get_origin(kind) is dict:
            return {
                key: self.value(get_args(kind)[1], value_node, option, f"{place}.{key}")
                for key, (_, value_node) in self.entries(node, place).items()
            }
        if is_section(kind):
            return self._build(kind, node, place)
        items = node.items if node.kind == "list" else [node]
        if kind != Ecef and get_origin(kind) is tuple:
            return tuple(self.value(get_args(kind)[0], item, option, place) for item in items)
        parts = items if kind == Ecef else [node]  # a position is a list, or text as pasted
        if any(part.kind in ("list", "mapping") for part in parts):
            raise self._fault(node, place, "expected one value; quote it if it holds brackets")
        try:
            text = ", ".join(part.text for part in parts)
            return parse_value(kind, text, option, self._path.parent)
        except ValueError as error:
            raise self._fault(node, place, str(error)) from None

    def _build(self, cls: Any, node: Node, place: str) -> Any:
        values = self.section(cls, node, place)
        for setting in _settings_by_name(cls).values():
            if setting.default is MISSING and setting.name not in values:
                raise self._fault(node, place, f"the key {setting.name!r} is missing")
        try:
            return cls(**values)
        except ConfigError as error:
            raise self._fault(node, place, str(error)) from None

    def _check_password(self, key: Node, value: Node, place: str) -> None:
        """YAML would drop all or part of these without a word."""
        if value.idle_anchor:
            raise self._fault(value, place, "YAML takes a leading & for an anchor; quote the value")
        if value.kind == "empty" and re.search(r"password: +#\S", self._lines[key.line - 1]):
            raise self._fault(key, place, "YAML takes a leading # for a comment; quote the value")

    @cached_property
    def _lines(self) -> list[str]:
        return re.split("[\n\x85\u2028\u2029]", self._text)  # the breaks that YAML counts

    def entries(self, node: Node, place: str) -> dict[str, tuple[Node, Node]]:
        if node.kind not in ("mapping", "empty"):
            raise self._fault(node, place, f"expected lines of `key: value`; {QUOTE_IT}")
        entries: dict[str, tuple[Node, Node]] = {}
        for key, value in zip(node.items[::2], node.items[1::2], strict=True):
            if key.kind in ("list", "mapping"):
                raise self._fault(key, place, "a key must be a plain word")
            if ":" in key.text and value.kind == "empty":
                raise self._fault(key, place, f"expected `key: value`; {QUOTE_IT}")
            if key.text in entries:
                raise self._fault(key, place, f"{key.text!r} is set twice; keep one")
            entries[key.text] = key, value
        return entries

    def _fault(self, node: Node, place: str, cause: str) -> ConfigError:
        # A link or a password that has slipped into another key's value is quoted with it.
        if _LOGIN.search(node.text):
            cause = cause.replace(repr(node.text.strip()), "something else")
        return ConfigError(": ".join(filter(None, (f"{self._path}:{node.line}", place, cause))))


@cache
def _settings_by_name(cls: type) -> dict[str, Setting]:
    return {setting.name: setting for setting in settings_of(cls)}


def _unknown(key: str, value: Node, known: list[str]) -> str:
    close = get_close_matches(key[:100].replace("-", "_").lower(), known, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(known)}"
    # In `{source_password: one,two}` the rest of the password has become a key with no value.
    if value.kind == "empty" or not re.fullmatch(r"[\w -]{1,60}", key):
        return f"unknown key; {hint if close else QUOTE_IT}"
    return f"unknown key {key!r}; {hint}"
