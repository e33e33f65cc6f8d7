"""Settings from a YAML file, with the line of every fault.

Values are read as text and converted by the field's type, so that the password `0123` and the
mountpoint `NO` stay what was typed.
"""

import re
from dataclasses import MISSING
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import yaml

from dgps.errors import ConfigError
from dgps.settings.fields import Option, is_section, parse_value, settings_of
from dgps.text_files import read_text

CONFIG_VERSION = 1
MAX_CONFIG_BYTES = 4 << 20

_FIRST_LINE = yaml.Mark("", 0, 0, 0, None, 0)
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


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path

    def root(self) -> yaml.Node:
        text = read_text(self._path, MAX_CONFIG_BYTES)
        try:
            node = yaml.compose(text, yaml.SafeLoader) or yaml.MappingNode("", [], _FIRST_LINE)
        except yaml.MarkedYAMLError as error:
            # Not str(error): that quotes the line, which may hold a password.
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise ConfigError(
                f"{self._path}:{line}: not valid YAML ({error.problem}); indent with spaces, "
                "and quote values that hold punctuation"
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise ConfigError(f"{self._path}: not a YAML text file") from None
        version = self._entries(node, "").get("version")
        if version and version[1].value != str(CONFIG_VERSION):
            raise self._fault(version[1], "version", f"this dgps reads version {CONFIG_VERSION}")
        node.value = [entry for entry in node.value if entry[0].value != "version"]
        return node

    def section(self, cls: Any, node: yaml.Node, place: str) -> dict[str, Any]:
        known = {setting.name: setting for setting in settings_of(cls)}
        values = {}
        for key, (key_node, value_node) in self._entries(node, place).items():
            name = key.replace("-", "_")
            if name not in known:
                close = get_close_matches(name.lower(), known, 1)
                hint = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(known)}"
                raise self._fault(key_node, place, f"unknown key {key!r}; {hint}")
            if name in values:
                raise self._fault(key_node, place, f"{name!r} is set twice; keep one")
            if not _is_empty(value_node):
                setting, where = known[name], f"{place}.{name}".lstrip(".")
                values[name] = self.value(setting.kind, value_node, setting.option, where)
        return values

    def value(self, kind: Any, node: yaml.Node, option: Option, place: str) -> Any:
        if get_origin(kind) is dict:
            return {
                key: self.value(get_args(kind)[1], value_node, option, f"{place}.{key}")
                for key, (_, value_node) in self._entries(node, place).items()
            }
        if get_origin(kind) is tuple:
            return self._tuple(get_args(kind), node, option, place)
        if is_section(kind):
            return self._build(kind, node, place)
        if not isinstance(node, yaml.ScalarNode):
            raise self._fault(node, place, "expected one value; quote it if it holds brackets")
        try:
            return parse_value(kind, node.value, option, self._path.parent)
        except ValueError as error:
            raise self._fault(node, place, str(error)) from None

    def _build(self, cls: Any, node: yaml.Node, place: str) -> Any:
        values = self.section(cls, node, place)
        for setting in settings_of(cls):
            if setting.default is MISSING and setting.name not in values:
                raise self._fault(node, place, f"the key {setting.name!r} is missing")
        try:
            return cls(**values)
        except ConfigError as error:
            raise self._fault(node, place, str(error)) from None

    def _tuple(self, kinds: tuple[Any, ...], node: yaml.Node, option: Option, place: str) -> Any:
        items = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if kinds[-1] is not Ellipsis:
            if isinstance(node, yaml.ScalarNode):  # `base_ecef: X Y Z`, as on the command line
                words = re.split(r",?\s+|,", node.value.strip())
                items = [yaml.ScalarNode(node.tag, word, node.start_mark) for word in words]
            if len(items) != len(kinds):
                cause = f"expected {len(kinds)} values with decimal points, found {len(items)}"
                raise self._fault(node, place, cause)
        return tuple(self.value(kinds[0], item, option, place) for item in items)

    def _entries(self, node: yaml.Node, place: str) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        if _is_empty(node):
            return {}
        if not isinstance(node, yaml.MappingNode):
            raise self._fault(node, place, "expected lines of `key: value`")
        entries: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._fault(key_node, place, "a key must be a plain word")
            if key_node.value in entries:
                raise self._fault(key_node, place, f"{key_node.value!r} is set twice; keep one")
            entries[key_node.value] = key_node, value_node
        return entries

    def _fault(self, node: yaml.Node, place: str, cause: str) -> ConfigError:
        where = f"{self._path}:{node.start_mark.line + 1}"
        return ConfigError(": ".join(filter(None, (where, place, cause))))


def _is_empty(node: yaml.Node) -> bool:
    return bool(node.tag == "tag:yaml.org,2002:null")
