"""A config that worked in its owner's folder, rewritten for a confined service."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dgps.errors import ConfigError
from dgps.settings.config_file import MAX_CONFIG_BYTES
from dgps.settings.yaml_tree import Node, parse_yaml
from dgps.text_files import read_text

ETC = Path("/etc/dgps")
HIDDEN = Path("/home"), Path("/root"), Path("/tmp"), Path("/var/tmp"), Path("/run/user")
SURVEY_NAME = "survey.json"
WRITTEN_KEYS = "access_log", "output", "points", "raw_log", "survey"  # any other file is only read


@dataclass
class Relocated:
    text: str  # as it was, comments too, but for its paths
    copies: dict[Path, Path] = field(default_factory=dict)  # the source of each target
    writable: list[Path] = field(default_factory=list)  # folders besides the service's own
    notes: list[str] = field(default_factory=list)


def is_hidden(path: Path) -> bool:
    """From the service, by its unit's ProtectHome and PrivateTmp."""
    return any(path.is_relative_to(folder) for folder in HIDDEN)


def relocate(config: Path, settings: Any, state: Path, *, installed: bool) -> Relocated:
    """What it reads goes to /etc/dgps and what it writes to `state`, unless the service can reach
    it where it is. A config that is `installed` already is only looked through."""
    result = Relocated(read_text(config, MAX_CONFIG_BYTES))
    lines = result.text.split("\n")
    for key, node, path in reversed(list(_paths(parse_yaml(result.text), settings))):
        stays = installed or (Path(node.text).is_absolute() and not is_hidden(path))
        if key == "survey":  # the unit names it
            target = state / SURVEY_NAME
        elif stays:
            _leave(result, key, path, state)
            continue
        elif key in WRITTEN_KEYS:
            target = state / path.name
            left = f"; what {path} holds is left there" if path.exists() else ""
            result.notes.append(f"{key} goes to {target}{left}")
        else:
            target = ETC / path.name
            if result.copies.setdefault(target, path) != path or target.name == config.name:
                raise ConfigError(f"{config}: two of its files are named {path.name}; rename one")
        line, (start, end) = lines[node.line - 1], node.columns
        lines[node.line - 1] = (
            line[:start] + json.dumps(str(target), ensure_ascii=False) + line[end:]
        )
    survey = getattr(settings, "survey_path", None)
    if survey and survey.exists() and not installed:
        result.copies[state / SURVEY_NAME] = survey
    result.notes += _notes_on_secrets(result.text, state)
    result.text = "\n".join(lines)
    return result


def _paths(root: Node, settings: Any) -> Iterator[tuple[str, Node, Path]]:
    """In the order of the text. Every file that a service names is under a top-level key."""
    for key_node, node in zip(root.items[::2], root.items[1::2], strict=True):
        key = key_node.text.replace("-", "_")
        value = getattr(settings, key, None)
        values = value if isinstance(value, tuple) else (value,)
        for item, each in zip(node.items or [node], values, strict=False):
            if isinstance(each, Path) and item.kind == "text":
                yield key, item, Path(os.path.normpath(each.absolute()))


def _leave(result: Relocated, key: str, path: Path, state: Path) -> None:
    if key not in WRITTEN_KEYS:
        if not path.is_relative_to(ETC):
            result.notes.append(f"the user dgps must be able to read {path}")
    elif not path.is_relative_to(state):
        folder = path if key == "raw_log" else path.parent
        result.writable.append(folder)
        result.notes.append(f"{folder} must exist, and the user dgps be able to write there")


def _notes_on_secrets(text: str, state: Path) -> Iterator[str]:
    text = re.sub(r"(?m)(^|\s)#.*", "", text)
    if re.search(r"""[\s"']env:|password_env=""", text):
        variables = ETC / f"{state.name.removeprefix('dgps-')}.env"
        yield f"passwords from the environment go in {variables}, as lines of NAME=VALUE"
    if re.search(r"""[\s"']file:|password_file=|[?&]ca=""", text):
        yield f"files of passwords and authorities are not copied: keep them in {ETC}, group dgps"
