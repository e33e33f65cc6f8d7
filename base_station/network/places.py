"""Where the virtual stations stand, and which rovers share each."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import count, product
from typing import Generic, TypeVar

import numpy as np

from dgps.geodesy import HIGHEST_STATION_M, LOWEST_STATION_M, geodetic_to_ecef_m

# Distance and height. A move costs a carrier user its arcs, so a rover keeps its station for long.
SHARE_M, SHARE_HEIGHT_M = 1000.0, 50.0
KEEP_M, KEEP_HEIGHT_M = 10_000.0, 150.0

Rover = TypeVar("Rover", bound=Hashable)
_Cell = tuple[int, ...]


@dataclass(eq=False)
class Place(Generic[Rover]):
    number: int  # rising, and never used again
    ecef_m: tuple[float, float, float]
    lat_deg: float
    lon_deg: float
    height_m: float
    rovers: set[Rover] = field(default_factory=set)
    introduced: bool = False  # all its rovers have been told its position


class Places(Generic[Rover]):
    def __init__(self) -> None:
        self._numbers = count()
        self._places: dict[int, Place[Rover]] = {}
        self._cells: dict[_Cell, list[Place[Rover]]] = {}
        self._of_rover: dict[Rover, Place[Rover]] = {}

    def all(self) -> list[Place[Rover]]:
        """In the order of their numbers."""
        return list(self._places.values())

    def keeps(self, rover: Rover, lat_deg: float, lon_deg: float, height_m: float) -> bool:
        """Whether the rover's present station would still serve it there."""
        if (place := self._of_rover.get(rover)) is None:
            return False
        return _within(place, _rounded(lat_deg, lon_deg, height_m), KEEP_M, KEEP_HEIGHT_M)

    def move(self, rover: Rover, lat_deg: float, lon_deg: float, height_m: float) -> None:
        if self.keeps(rover, lat_deg, lon_deg, height_m):
            return
        self.leave(rover)
        here: Place[Rover] = _rounded(lat_deg, lon_deg, height_m)
        around = product(*((each - 1, each, each + 1) for each in _cell(here)))
        near = (each for cell in around for each in self._cells.get(cell, ()))
        place = next((each for each in near if _within(each, here, SHARE_M, SHARE_HEIGHT_M)), here)
        if place is here:
            place.number = next(self._numbers)
            self._places[place.number] = place
            self._cells.setdefault(_cell(place), []).append(place)
        place.rovers.add(rover)
        place.introduced, self._of_rover[rover] = False, place

    def leave(self, rover: Rover) -> None:
        if place := self._of_rover.pop(rover, None):
            place.rovers.remove(rover)
            if not place.rovers:
                del self._places[place.number]
                self._cells[_cell(place)].remove(place)
                if not self._cells[_cell(place)]:
                    del self._cells[_cell(place)]


def _rounded(lat_deg: float, lon_deg: float, height_m: float) -> Place[Rover]:
    """To about 100 m, for whoever shares the station will see its position."""
    lat_deg, lon_deg = round(lat_deg, 3), round(lon_deg, 3)
    height_m = float(np.clip(np.nan_to_num(height_m), LOWEST_STATION_M + 1, HIGHEST_STATION_M - 1))
    ecef_m = geodetic_to_ecef_m(math.radians(lat_deg), math.radians(lon_deg), round(height_m))
    x_m, y_m, z_m = ecef_m.round(2).tolist()  # all that RTCM 2.3 can say
    return Place(-1, (x_m, y_m, z_m), lat_deg, lon_deg, round(height_m))


def _cell(place: Place[Rover]) -> _Cell:
    return tuple(int(each_m // SHARE_M) for each_m in place.ecef_m)


def _within(one: Place[Rover], other: Place[Rover], distance_m: float, height_m: float) -> bool:
    level = abs(one.height_m - other.height_m) <= height_m
    return level and math.dist(one.ecef_m, other.ecef_m) <= distance_m
