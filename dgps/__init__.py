"""Differential GPS. The names in `__all__` are the stable library; see docs/library.md.

They are imported at first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dgps.batch import solve
    from dgps.errors import DgpsError
    from dgps.estimation.merging import solve_in_step
    from dgps.estimation.options import Options
    from dgps.estimation.rover import Rover
    from dgps.files.recording import Recording
    from dgps.formats.stream import StreamDecoder
    from dgps.geodesy import ecef_to_enu_m, ecef_to_geodetic, geodetic_to_ecef_m
    from dgps.navigation import Navigation
    from dgps.observations import Observations, Station
    from dgps.signals import satellite_name, signal_code
    from dgps.solutions import Carrier, Mode, Reason, Solutions

__all__ = [
    "Carrier",
    "DgpsError",
    "Mode",
    "Navigation",
    "Observations",
    "Options",
    "Reason",
    "Recording",
    "Rover",
    "Solutions",
    "Station",
    "StreamDecoder",
    "ecef_to_enu_m",
    "ecef_to_geodetic",
    "geodetic_to_ecef_m",
    "satellite_name",
    "signal_code",
    "solve",
    "solve_in_step",
]

_HOMES = (  # cheapest first
    "errors signals geodesy observations solutions navigation estimation.options estimation.rover "
    "estimation.merging formats.stream files.recording batch"
)


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'dgps' has no attribute {name!r}")
    modules = (import_module(f"dgps.{home}") for home in _HOMES.split())
    globals()[name] = next(getattr(module, name) for module in modules if hasattr(module, name))
    return globals()[name]
