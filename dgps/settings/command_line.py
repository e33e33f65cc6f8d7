"""Settings from flags, laid over those of `--config FILE`."""

import argparse
import re
from collections.abc import Iterator, Sequence
from dataclasses import MISSING
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeVar, get_args, get_origin

from dgps.errors import ConfigError
from dgps.settings.coordinates import Ecef, is_piece
from dgps.settings.fields import Setting, parse_value, settings_of

_Settings = TypeVar("_Settings")


def parse_arguments(cls: type[_Settings], program: str, arguments: Sequence[str]) -> _Settings:
    """Build `cls` from a command line. A field named `config` receives the file's path.

    If the class sets `passes_config_on`, the file is another command's, and is not read.
    """
    settings = [setting for setting in settings_of(cls) if setting.name != "config"]
    words = [*_join_positions(arguments, {each.label for each in settings if each.kind == Ecef})]
    parser = _parser(cls, program, settings, "+")
    given = vars(parser.parse_intermixed_args(words))

    values: dict[str, Any] = {}
    if given["config"] and getattr(cls, "passes_config_on", False):
        values["config"] = given["config"]
    elif given["config"]:
        from dgps.settings.config_file import read_config  # YAML costs 20 ms to import

        values = read_config(cls, given["config"])
        if any(setting.name == "config" for setting in settings_of(cls)):
            values["config"] = given["config"]
    needed = [s.name for s in settings if s.option.positional and s.default in (MISSING, ())]
    if any(not given[name] and name not in values for name in needed):
        # In `--nav NAV ROVER` the flag has taken both. Then each flag has one value only.
        given = vars(_parser(cls, program, settings, 1).parse_intermixed_args(words))
    for setting in settings:
        if given.get(setting.name) not in (None, []):
            values[setting.name] = _convert(setting, given[setting.name])
        elif setting.default is MISSING and setting.name not in values:
            what = setting.label if setting.has_flag else f"--config with the key {setting.name!r}"
            parser.error(f"{what} is required")
    return cls(**values)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        message = re.sub(r"(?<=://)\S*@", "", message)  # a stray link may hold a password
        raise ConfigError(f"{message}; see `{self.prog} --help`")


def _parser(cls: type, program: str, settings: list[Setting], per_flag: int | str) -> _Parser:
    parser = _Parser(program, description=cls.__doc__, allow_abbrev=False)
    for setting in settings:
        if setting.has_flag:
            _add_flag(parser, setting, per_flag)
    own = next((each.option.help for each in settings_of(cls) if each.name == "config"), "")
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help=own or "YAML with these options"
    )
    return parser


def _join_positions(arguments: Sequence[str], flags: set[str]) -> Iterator[str]:
    """A pasted position comes in any number of words, which would pass for flags if negative."""
    words = list(arguments)
    while words:
        word = words.pop(0)
        flag, _, first = word.partition("=")
        if flag in flags and words:
            pieces = [first or ("" if re.match("--|-[a-z]", words[0]) else words.pop(0))]
            while words and is_piece(words[0]) and not Path(words[0][:200]).exists():
                pieces.append(words.pop(0))
            word = f"{flag}={' '.join(pieces)}"
        yield word


def _add_flag(parser: argparse.ArgumentParser, setting: Setting, per_flag: int | str) -> None:
    option, kinds = setting.option, get_args(setting.kind)
    many = get_origin(setting.kind) is tuple and setting.kind != Ecef
    text = option.help
    if setting.default not in (MISSING, None, False, "", ()):
        shown = " ".join(map(str, setting.default)) if many else setting.default
        text += f" (default: {shown})"
    details: dict[str, Any] = {"help": text.replace("%", "%%"), "default": None}
    if setting.kind is bool:
        details["action"] = argparse.BooleanOptionalAction if setting.default else "store_true"
    elif get_origin(setting.kind) is Literal:
        details["metavar"] = "|".join(map(str, kinds))
    elif setting.kind == Ecef:
        details["metavar"] = " ".join(option.metavar or "XYZ")
    else:
        details["metavar"] = option.metavar
    if option.positional:
        parser.add_argument(setting.name, nargs="*" if many else "?", **details)
        return
    if many:
        repeated = {"nargs": 1 if option.one_each else per_flag, "action": "extend"}
        details |= repeated if ... in kinds else {"nargs": len(kinds)}
    parser.add_argument(*filter(None, (option.short, setting.label)), dest=setting.name, **details)


def _convert(setting: Setting, given: bool | str | list[str]) -> Any:
    try:
        if isinstance(given, list):
            kind = get_args(setting.kind)[0]
            return tuple(parse_value(kind, word, setting.option) for word in given)
        return parse_value(setting.kind, str(given), setting.option)
    except ValueError as error:
        raise ConfigError(f"{setting.label}: {error}") from None
