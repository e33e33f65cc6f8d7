"""Checks on what a program passes to the library, so that a slip gets a ConfigError in words."""

from reprlib import repr as brief
from types import UnionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Floats
from dgps.errors import ConfigError


def wrong(name: str, expected: str, value: object) -> ConfigError:
    return ConfigError(f"{name}: expected {expected}; found {brief(value)}")


def expect(name: str, value: object, kind: type | UnionType, expected: str) -> None:
    if not isinstance(value, kind):
        raise wrong(name, expected, value)


def as_index(name: str, value: Any, count: int, expected: str) -> int:
    """A whole number below `count`."""
    try:
        if 0 <= (index := int(value)) < count and not isinstance(value, str):
            return index
    except (TypeError, ValueError, OverflowError):
        pass
    raise wrong(name, expected, value)


def as_numbers(name: str, value: ArrayLike) -> Floats:
    try:
        if value is not None:
            return np.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise wrong(name, "a number or an array of numbers", value)


def as_points(name: str, value: ArrayLike) -> Floats:
    """(…, 3)"""
    points = as_numbers(name, value)
    if points.shape[-1:] != (3,):
        raise wrong(name, "X, Y and Z on the last axis", value)
    return points


def as_point(name: str, value: ArrayLike) -> Floats:
    point = as_numbers(name, value)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise wrong(name, "three numbers, X, Y and Z in metres", value)
    return point


def expect_broadcast(**arrays: Floats) -> None:
    try:
        np.broadcast(*arrays.values())
    except ValueError:
        shapes = ", ".join(f"{name} {each.shape}" for name, each in arrays.items())
        raise ConfigError(f"the shapes do not agree: {shapes}") from None
