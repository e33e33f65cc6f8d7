"""Differential GPS. The names in `__all__` are the stable library; see docs/library.md.

They are imported at first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from dgps.analysis.figures import (
        plot_distribution,
        plot_errors,
        plot_height,
        plot_scatter,
        plot_sky,
        plot_track,
    )
    from dgps.base.station import Base, Corrections
    from dgps.batch import solve
    from dgps.corrections import RangeCorrections
    from dgps.errors import DgpsError
    from dgps.estimation.merging import solve_in_step
    from dgps.estimation.options import Options
    from dgps.estimation.rover import Rover
    from dgps.files.recording import Recording
    from dgps.formats.stream import StreamDecoder
    from dgps.geodesy import ecef_to_enu_m, ecef_to_geodetic, geodetic_to_ecef_m
    from dgps.library import gps_time_ns, read_navigation, write_track
    from dgps.links.reading import read_link
    from dgps.navigation import Navigation
    from dgps.observations import Observations, Station
    from dgps.signals import satellite_name, signal_code
    from dgps.solutions import Carrier, Mode, Reason, Solutions

__all__ = [
    "Base",
    "Carrier",
    "Corrections",
    "DgpsError",
    "Mode",
    "Navigation",
    "Observations",
    "Options",
    "RangeCorrections",
    "Reason",
    "Recording",
    "Rover",
    "Solutions",
    "Station",
    "StreamDecoder",
    "ecef_to_enu_m",
    "ecef_to_geodetic",
    "geodetic_to_ecef_m",
    "gps_time_ns",
    "plot_distribution",
    "plot_errors",
    "plot_height",
    "plot_scatter",
    "plot_sky",
    "plot_track",
    "read_link",
    "read_navigation",
    "satellite_name",
    "signal_code",
    "solve",
    "solve_in_step",
    "write_track",
]

_HOMES = {
    "analysis.figures": (
        "plot_distribution plot_errors plot_height plot_scatter plot_sky plot_track"
    ),
    "base.station": "Base Corrections",
    "batch": "solve",
    "corrections": "RangeCorrections",
    "errors": "DgpsError",
    "estimation.merging": "solve_in_step",
    "estimation.options": "Options",
    "estimation.rover": "Rover",
    "files.recording": "Recording",
    "formats.stream": "StreamDecoder",
    "geodesy": "ecef_to_enu_m ecef_to_geodetic geodetic_to_ecef_m",
    "library": "gps_time_ns read_navigation write_track",
    "links.reading": "read_link",
    "navigation": "Navigation",
    "observations": "Observations Station",
    "signals": "satellite_name signal_code",
    "solutions": "Carrier Mode Reason Solutions",
}

if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names.split():
                globals()[name] = getattr(import_module(f"dgps.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'dgps' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
