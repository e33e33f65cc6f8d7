"""Moved to `dgps.geoid`."""

from dgps.geoid import find_geoid

__all__ = ["find_geoid"]
