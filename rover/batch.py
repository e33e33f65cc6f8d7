"""Moved to `dgps.batch`."""

from dgps.batch import BatchSettings, Source, solve_files

__all__ = ["BatchSettings", "Source", "solve_files"]
