"""Declaring an option, and turning the user's text into its value."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import MISSING, field, fields, is_dataclass
from datetime import date
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from dgps.errors import ConfigError, DgpsError
from dgps.settings.coordinates import Ecef, parse_ecef

_Settings = TypeVar("_Settings")
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Option(NamedTuple):
    help: str = ""
    metavar: str | tuple[str, ...] | None = None
    short: str | None = None
    positional: bool = False
    one_each: bool = False  # a repeatable flag takes one word, never the inputs that follow it
    limits: tuple[float, float] | None = None
    position: Callable[[str], tuple[float, float, float]] = parse_ecef  # reads three floats


def option(default: Any = MISSING, **description: Any) -> Any:
    """A dataclass field, required if it has no default. The keywords are those of `Option`."""
    metadata = {"option": Option(**description)}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)
    return field(default=default, metadata=metadata)


class Setting(NamedTuple):
    name: str
    kind: Any  # without its `| None`
    default: Any
    option: Option

    @property
    def label(self) -> str:
        """What the user types, or reads in the usage line."""
        if self.option.positional:
            return str(self.option.metavar or self.name.upper())
        return "--" + self.name.replace("_", "-")

    @property
    def has_flag(self) -> bool:
        kinds = (self.kind, *get_args(self.kind))
        return get_origin(self.kind) is not dict and not any(map(is_section, kinds))


def is_section(kind: Any) -> bool:
    return is_dataclass(kind) and not hasattr(kind, "parse")


def settings_of(cls: Any) -> Iterator[Setting]:
    hints = get_type_hints(cls)
    for each in fields(cls):
        kind = hints[each.name]
        if get_origin(kind) in (Union, UnionType):
            kind = next(member for member in get_args(kind) if member is not NoneType)
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if each.init:
            yield Setting(each.name, kind, default, each.metadata.get("option", Option()))


def parse_value(kind: Any, text: str, option: Option, folder: Path | None = None) -> Any:
    """One value from its text; a relative path is relative to `folder`. Raises ValueError."""
    if kind is str:
        return text
    text = text.strip()
    if kind == Ecef:
        return option.position(text)
    if kind is Path:
        return (folder or Path()) / Path(text).expanduser()
    if kind in (int, float):
        return _number(kind, text, option.limits)
    if kind is bool or get_origin(kind) is Literal:
        choices = _TRUTH if kind is bool else {str(c).lower(): c for c in get_args(kind)}
        if text.lower() not in choices:
            raise ValueError(f"expected one of {', '.join(choices)}, found {text!r}")
        return choices[text.lower()]
    if kind is date:
        try:
            return date.fromisoformat(text)
        except ValueError:
            raise ValueError(f"expected a date as YYYY-MM-DD, found {text!r}") from None
    try:
        return kind.parse_in(text, folder) if hasattr(kind, "parse_in") else kind.parse(text)
    except DgpsError as error:
        raise ValueError(str(error)) from None


def from_keywords(cls: type[_Settings], /, **given: object) -> _Settings:
    """Settings from a program's own values, checked as flags are. None leaves the default."""
    known = {setting.name: setting for setting in settings_of(cls)}
    values = {}
    for name, value in given.items():
        if name not in known:
            raise ConfigError(f"unknown option {name!r}; the options are {', '.join(known)}")
        if value is not None or known[name].default is MISSING:
            try:
                values[name] = _from_value(known[name].kind, value, known[name].option)
            except ValueError as error:
                raise ConfigError(f"{name}: {error}") from None
    return cls(**values)


def _from_value(kind: Any, value: object, option: Option) -> Any:
    items = [*value] if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if get_origin(kind) is tuple and kind != Ecef:
        return tuple(_from_value(get_args(kind)[0], item, option) for item in items)
    if kind is Path and not isinstance(value, str | os.PathLike):
        raise ValueError(f"expected the name of a file, found {value!r:.80}")
    return parse_value(kind, ", ".join(map(str, items)), option)


def _number(kind: type[float], text: str, limits: tuple[float, float] | None) -> float:
    try:
        value = kind(text.replace("\N{MINUS SIGN}", "-"))
        if not math.isfinite(value):
            raise ValueError
    except (ValueError, OverflowError):
        expected = "a whole number" if kind is int else "a number with a decimal point"
        raise ValueError(f"expected {expected}, found {text!r}") from None
    if limits and not limits[0] <= value <= limits[1]:
        raise ValueError(f"expected {limits[0]:g} to {limits[1]:g}, found {text}")
    return value
