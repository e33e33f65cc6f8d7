"""Reference frames and map projections. PROJ does the mathematics; this chooses its route.

pyproj takes 0.1 s to import, so only what needs it does so.
"""

import logging
import math
import re
import warnings
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dgps.arrays import Floats
from dgps.errors import ConfigError
from dgps.geodesy import SEMI_MAJOR_AXIS_M, ecef_to_geodetic, geodetic_to_ecef_m
from dgps.gpstime import DAY_NS, calendar_ns

if TYPE_CHECKING:
    from pyproj import CRS, Transformer
    from pyproj._crs import CoordinateOperation
    from pyproj.transformer import TransformerGroup

ITRF = "ITRF2020"  # the frame of the orbits; its forerunners since 2008 lie within a centimetre
SYSTEM_GRIDS = Path("/usr/share/proj")  # where Debian's proj-data and `projsync` put theirs
AREA_MARGIN_DEG = 3.0  # countries stretch one UTM zone over half of the next

_J2000_NS, _YEAR_NS = calendar_ns(2000, 1, 1, 12), 365.25 * DAY_NS
_WGS84 = "EPSG:4979"
# PROJ ties most national systems to a regional one, and that to ITRF only through one of its
# realisations, of which it takes any. These are the ones that the agencies recommend.
_REALISATIONS = {
    "EPSG:4937": "EPSG:7931",  # ETRS89 is ETRF2000, as EUREF advises
    "EPSG:6319": "EPSG:6319",  # NAD83(2011)
    "EPSG:4269": "EPSG:6319",  # plain NAD83 is NAD83(2011) on today's maps
    "EPSG:4955": "EPSG:8254",  # NAD83(CSRS) is its version 7
    "EPSG:7843": "EPSG:7843",  # GDA2020
    _WGS84: ITRF,
}

log = logging.getLogger(__name__)


class Crs(str):
    """A coordinate system as PROJ names it: `EPSG:25831`, `EPSG:25831+5773` or `ETRS89`."""

    @classmethod
    def parse(cls, text: str) -> "Crs":
        if "@" in text:
            raise ConfigError(f"{text!r}: positions keep their epoch; leave out the part from @")
        _load(text)
        return cls(text)

    @property
    def name(self) -> str:
        return str(_load(self).name)

    @property
    def code(self) -> str:
        """As another program will know it: `EPSG:25831`, if it has a code."""
        return str(_load(self).to_string())

    @property
    def has_heights(self) -> bool:
        """Whether it names a height datum, and with that a geoid."""
        return bool(_load(self).is_compound)

    def without_heights(self) -> "Crs":
        parts = _load(self).sub_crs_list
        return Crs(parts[0].to_string()) if parts else self

    @property
    def columns(self) -> tuple[str, str, str]:
        """What `Transformation.apply` gives, named with the system's own units."""
        crs = _load(self)
        if crs.is_geocentric:
            return "crs_x_m", "crs_y_m", "crs_z_m"
        units = ["ft" if "foot" in axis.unit_name else "m" for axis in crs.axis_info]
        altitude = f"altitude_{units[-1] if crs.is_compound else 'm'}"
        if crs.is_geographic:
            return "longitude_deg", "latitude_deg", altitude
        return f"easting_{units[0]}", f"northing_{units[0]}", altitude


class Frame(str):
    """The frame of a GNSS position: `ETRF2000`, `EPSG:4936`, or with an epoch `ITRF2014@2021.0`."""

    @classmethod
    def parse(cls, text: str) -> "Frame":
        name, epoch = _split_epoch(text)
        crs = _load(name)
        if crs.is_compound:
            raise ConfigError(f"{crs.name} has heights above a geoid; name its frame alone")
        if not (crs.ellipsoid and abs(crs.ellipsoid.semi_major_metre - SEMI_MAJOR_AXIS_M) < 1e-3):
            raise ConfigError(
                f"{crs.name} is not on the ellipsoid of GNSS; name the frame that the position "
                "was surveyed in, such as ETRS89, NAD83(2011), GDA2020 or ITRF2020"
            )
        if epoch is not None and not 1980 <= epoch <= 2200:
            raise ConfigError(f"{text!r}: expected a year after the @, as in ITRF2020@2024.5")
        return cls(text)

    @property
    def name(self) -> str:
        name, at, epoch = self.partition("@")
        return f"{_geodetic(_load(name.strip())).name}{at}{epoch.strip()}"


def decimal_year(time_ns: ArrayLike) -> Floats:
    return 2000 + np.subtract(time_ns, _J2000_NS) / _YEAR_NS


def itrf_at(time_ns: int) -> Frame:
    """The frame of a standalone or precise fix."""
    return Frame(f"{ITRF}@{2000 + (time_ns - _J2000_NS) / _YEAR_NS:.2f}")


class Transformation:
    """From Earth-centred positions in `source` to the coordinates of `target`, near one place.

    Without a source, they are taken to be in the GNSS frame that the target is tied to.
    """

    def __init__(self, source: str | None, target: str, near_ecef_m: ArrayLike) -> None:
        lat_rad, lon_rad, _ = ecef_to_geodetic(near_ecef_m)
        place = _Place(math.degrees(lon_rad), math.degrees(lat_rad))
        self._target = _load(target)
        _check_area(self._target, place)
        name, self._epoch = _split_epoch(source or "")
        start = _geodetic(_load(name)) if name else _tie(self._target, place).regional
        _check_area(start, place)
        route = _route(start, self._target, place)
        self._steps = [_best(*step, place) for step in route]

        self.source_name: str = start.name
        self.frame_name: str = route[-1][0].name  # the frame of `to_frame`
        accuracies_m = [step.accuracy for step in self._steps]
        self.accuracy_m = math.nan if min(accuracies_m) < 0 else sum(accuracies_m)
        names = [name for step in self._steps for name in _names(step.description)]
        accuracy = "unknown" if math.isnan(self.accuracy_m) else f"{self.accuracy_m:g} m"
        accuracy = accuracy if self.accuracy_m else "exact, by definition"
        self.description = (
            f"{Frame(source).name if source else start.name} to {self._target.name} by "
            f"{', then '.join(names) or 'no change of frame'}; accuracy: {accuracy}"
        )

    def apply(self, ecef_m: ArrayLike, time_ns: ArrayLike) -> Floats:
        """(..., 3) in the order of `Crs.columns`; NaN off the edge of a grid.

        A system without a height datum gets the ellipsoidal height of `to_frame`.
        """
        framed = self._to_frame(ecef_m, time_ns)
        points = _through(self._steps[-1], framed)[..., :3]
        if not (self._target.is_compound or self._target.is_geocentric):
            points[..., 2] = framed[..., 2]
        return np.where(np.isfinite(points).all(axis=-1, keepdims=True), points, np.nan)

    def to_frame(self, ecef_m: ArrayLike, time_ns: ArrayLike) -> Floats:
        """Earth-centred, in the GNSS frame that the target is tied to: ETRS89 for a Dutch map."""
        lon_deg, lat_deg, height_m, _ = np.moveaxis(self._to_frame(ecef_m, time_ns), -1, 0)
        return geodetic_to_ecef_m(np.radians(lat_deg), np.radians(lon_deg), height_m)

    def _to_frame(self, ecef_m: ArrayLike, time_ns: ArrayLike) -> Floats:
        """(..., 4): longitude, latitude, height and year."""
        lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
        year = np.full(np.shape(height_m), self._epoch or decimal_year(time_ns))
        points = np.stack([np.degrees(lon_rad), np.degrees(lat_rad), height_m, year], axis=-1)
        for step in self._steps[:-1]:
            points = _through(step, points)
        return points


def _through(step: "Transformer", points: Floats) -> Floats:
    x, y, z, year = points.reshape(-1, 4).T.tolist()  # pyproj may take an array of one for a number
    return np.array([*step.transform(x, y, z, year)[:3], year]).T.reshape(points.shape)


class _Place(NamedTuple):
    lon_deg: float
    lat_deg: float


class _Tie(NamedTuple):
    regional: "CRS"  # from which PROJ reaches a map
    realisation: "CRS"  # the same on the ground, and which PROJ reaches from ITRF


def _route(source: "CRS", target: "CRS", place: _Place) -> list[tuple["CRS", "CRS"]]:
    """The steps. The last starts from the target's GNSS frame, with ellipsoidal heights."""
    own = _geodetic(target)
    if _realisation(source).datum == _realisation(own).datum:
        return [(own, target)]
    if _is_global(source) or (_is_global(own) and own.name != _load(_WGS84).name):
        start, end = _tie(source, place), _tie(target, place)
        steps = [(source, start.regional), (start.realisation, end.realisation)]
        return [*(step for step in steps if step[0].datum != step[1].datum), (end.regional, target)]
    if own.ellipsoid and own.ellipsoid.semi_major_metre != SEMI_MAJOR_AXIS_M:  # an old datum
        own = _tie(target, place).regional
    return [(source, own), (own, target)][source.datum == own.datum :]


def _tie(crs: "CRS", place: _Place) -> _Tie:
    own = _geodetic(crs)
    ties = _ties()
    known = any(own.datum == tie.regional.datum for tie in ties)
    if known or _is_global(own) or re.match(r"ETRF|NAD83\((CSRS\)v|[MP]A11)", own.name):
        return _Tie(own, _realisation(own))
    for tie in ties:
        if tie is ties[-1] and _operations(tie.realisation, own, place).transformers:
            break  # a frame of its own, tied straight to ITRF
        if _distance_deg(tie.regional, place) == 0:
            found = _operations(tie.regional, own, place)
            if found.transformers or found.unavailable_operations:
                return tie
    return _Tie(own, own)


@cache
def _ties() -> list[_Tie]:
    return [_Tie(*(_geodetic(_load(name)) for name in pair)) for pair in _REALISATIONS.items()]


def _realisation(crs: "CRS") -> "CRS":
    return next((tie.realisation for tie in _ties() if tie.regional.datum == crs.datum), crs)


def _is_global(crs: "CRS") -> bool:
    return crs.name.startswith(("ITRF", "IGS", "IGb", "WGS 84"))


def _best(source: "CRS", target: "CRS", place: _Place) -> "Transformer":
    """Never PROJ's ballpark, which leaves out a change of datum or a geoid without a word."""
    found = _operations(source, target, place)
    if not found.transformers:
        if found.unavailable_operations:
            raise ConfigError(f"{target.name} {_needs(found.unavailable_operations[0])}")
        remedy = (
            "give its geoid as --geoid FILE"
            if target.is_compound
            else "give a system with a known datum"
        )
        raise ConfigError(f"PROJ knows no way from {source.name} to {target.name} here; {remedy}")
    best = found.transformers[0]
    if not found.best_available and 0 <= found.unavailable_operations[0].accuracy < best.accuracy:
        log.warning(
            "%s: using a rougher transformation, good to %g m; the best one %s",
            *(target.name, best.accuracy, _needs(found.unavailable_operations[0])),
        )
    return best


def _needs(operation: "CoordinateOperation") -> str:
    from pyproj import datadir

    grids = [grid for grid in operation.grids if not grid.available]
    sources = " and ".join(grid.url or f"{grid.short_name} from its agency" for grid in grids)
    names = " and ".join(grid.short_name for grid in grids)
    folder = datadir.get_user_data_dir()  # type: ignore[attr-defined]
    return f"needs the grid {names}; download {sources} into {folder}"


def _operations(source: "CRS", target: "CRS", place: _Place) -> "TransformerGroup":
    from pyproj.transformer import AreaOfInterest, TransformerGroup

    same_datum = source.datum == _geodetic(target).datum and not target.is_compound
    area = None if same_datum else AreaOfInterest(*place, *place)
    with warnings.catch_warnings(action="ignore"):  # of a missing grid, which `_best` names
        return TransformerGroup(
            source, target, always_xy=True, area_of_interest=area, allow_ballpark=False
        )


def _names(description: str) -> list[str]:
    """The parts of an operation that do more than rearrange."""
    trivial = r"(Inverse of )?(Conversion from|Null geo|axis order|unknown)"
    return [name for name in description.split(" + ") if not re.match(trivial, name)]


def _check_area(crs: "CRS", place: _Place) -> None:
    for part in crs.sub_crs_list or [crs]:
        if (area := part.area_of_use) and (distance_deg := _distance_deg(part, place)):
            fault = (
                f"latitude {place.lat_deg:.3f}, longitude {place.lon_deg:.3f} is outside the area "
                f"of {part.name} (latitude {area.south:g} to {area.north:g}, longitude "
                f"{area.west:g} to {area.east:g})"
            )
            if distance_deg > AREA_MARGIN_DEG:
                raise ConfigError(f"{fault}; choose a system for this place")
            log.warning("%s", fault)


def _distance_deg(crs: "CRS", place: _Place) -> float:
    """How far outside the system's area, which may span the date line."""
    area = crs.area_of_use
    if area is None:
        return 0.0
    width_deg = (area.east - area.west) % 360 or 360
    east_deg = (place.lon_deg - area.west) % 360
    beside_deg = min(east_deg - width_deg, 360 - east_deg)
    return float(max(0, beside_deg, area.south - place.lat_deg, place.lat_deg - area.north))


def _geodetic(crs: "CRS") -> "CRS":
    """Longitude, latitude and ellipsoidal height on the datum of any system."""
    from pyproj.crs import GeographicCRS

    own = crs.geodetic_crs or crs
    if own.datum and own.datum.name == "World Geodetic System 1984":  # as `+datum=WGS84` has it
        own = _load(_WGS84)
    elif own.is_geocentric:
        try:
            own = _load(own.name)  # EPSG gives the geographic form the same name
        except ConfigError:
            own = GeographicCRS(own.name, own.datum)
    return own.to_3d()


def _split_epoch(text: str) -> tuple[str, float | None]:
    name, at, year = text.partition("@")
    try:
        return name.strip(), float(year) if at else None
    except ValueError:
        return name.strip(), math.nan


@cache
def _load(text: str) -> "CRS":
    from pyproj import CRS, datadir
    from pyproj.exceptions import CRSError

    if SYSTEM_GRIDS.is_dir() and str(SYSTEM_GRIDS) not in datadir.get_data_dir():
        datadir.append_data_dir(SYSTEM_GRIDS)
    try:
        crs = CRS(re.sub(r"(?i)^epsg[\s:]*(?=\d)", "EPSG:", text))
    except CRSError:
        crs = None
    # PROJ takes a part of a name for the first system that holds it.
    if crs is None or (re.fullmatch(r"[A-Za-z][^:=\[]*", text) and not _is_named(crs, text)):
        raise ConfigError(
            f"PROJ knows no coordinate system {text[:60]!r}; give a code such as EPSG:25831, or a "
            "whole name such as ETRS89"
        )
    if crs.geodetic_crs is None:
        raise ConfigError(
            f"{crs.name} does not say where a point is; join a height datum to a map, as in "
            "EPSG:25831+5773"
        )
    return crs


def _is_named(crs: "CRS", text: str) -> bool:
    typed, name = (re.sub(r"\W", "", each).lower() for each in (text, crs.name))
    return typed == name or typed.startswith("epsg")
