"""Where fixes lie on a map: the frame of each, the mark under the antenna, the system wanted."""

import logging
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dgps.arrays import Floats
from dgps.crs import ITRF, Crs, Frame, Transformation, itrf_at
from dgps.errors import ConfigError
from dgps.geodesy import ecef_to_geodetic, enu_axes
from dgps.geoid import Geoid
from dgps.solutions import Mode, Reason, Solutions

UNNAMED_FRAME = "base"  # that of the base's position, whatever it is
STANDALONE_SIGMA_M = 1.0  # in 3D; broadcast orbits and the ionosphere leave more than this

_LAPSED = Reason.CORRECTIONS_TOO_OLD, Reason.TOO_FEW_CORRECTED
_FRAME_NAME = re.compile(r"[A-Za-z][\w ()./:@-]{0,62}", re.ASCII)

log = logging.getLogger(__name__)


class Georeference:
    """A standalone fix is in ITRF at its own epoch, and a corrected one in the base's frame."""

    def __init__(
        self,
        base_crs: Frame | None = None,
        crs: Crs | None = None,
        geoid: Path | None = None,
        antenna_height_m: float = 0.0,
    ) -> None:
        self.antenna_height_m = antenna_height_m
        self._given = self._base = base_crs.name if base_crs else None
        self._definitions = {base_crs.name: base_crs} if base_crs else {}
        self._transformations: dict[str | None, Transformation] = {}
        self.geoid = Geoid(geoid) if geoid else None  # the user's own
        self.crs = crs.without_heights() if crs and geoid else crs
        self.columns: tuple[str, ...] = self.crs.columns if self.crs else ()
        self.crs_name = self.crs.name if self.crs else ""
        if self.crs and "altitude_m" in self.columns and not self.crs.has_heights:
            self.crs_name += f" + {geoid.name if geoid else 'ellipsoidal height'}"

    def announce(self, frame: str | None) -> None:
        """What the corrections say of their frame, if anything. The user's own word counts more."""
        if not self._given:
            self._base = frame if frame and _FRAME_NAME.fullmatch(frame) else None

    def at_mark(self, solutions: Solutions) -> Solutions:
        """The fixes moved from the antenna to the foot of its upright pole."""
        if not self.antenna_height_m:
            return solutions
        up = enu_axes(solutions.ecef_m)[:, 2]
        return replace(solutions, ecef_m=solutions.ecef_m - self.antenna_height_m * up)

    def frames(self, solutions: Solutions) -> list[str]:
        """The name of each fix's frame; empty where there is no fix."""
        base, frames = self._base or UNNAMED_FRAME, []
        rows = solutions.mode.tolist(), _in_base_frame(solutions), solutions.time_ns.tolist()
        for mode, from_base, at_ns in zip(*rows, strict=True):
            name = base if from_base else ITRF
            frames.append("" if mode == Mode.NONE else itrf_at(at_ns) if name == ITRF else name)
        return frames

    def project(self, solutions: Solutions) -> Floats:
        """(epochs, columns). The first fix in each frame chooses its transformation, or raises."""
        points = np.full((len(solutions), len(self.columns)), np.nan)
        from_base = np.array(_in_base_frame(solutions), bool)
        alone = ~from_base & (solutions.mode != Mode.NONE)
        for rows, frame in ((from_base, self._base), (alone, ITRF)):
            if self.crs and rows.any():
                ecef_m, time_ns = solutions.ecef_m[rows], solutions.time_ns[rows]
                if frame not in self._transformations:
                    self._transformations[frame] = self._choose(frame, self.crs, ecef_m[0])
                transformation = self._transformations[frame]
                points[rows] = transformation.apply(ecef_m, time_ns)
                if self.geoid and "altitude_m" in self.columns:
                    lat_rad, lon_rad, _ = ecef_to_geodetic(transformation.to_frame(ecef_m, time_ns))
                    points[rows, 2] -= self.geoid.separation_m(*np.degrees([lat_rad, lon_rad]))
        return points

    def _choose(self, frame: str | None, crs: Crs, near_ecef_m: Floats) -> Transformation:
        source = self._definitions.get(frame) or _known(frame) if frame else None
        transformation = Transformation(source, crs, near_ecef_m)
        if source is None:
            log.warning(
                "taking the base's position to be in %s; another frame puts every fix up to 2 m "
                "off, so give --base-crs (%s for a base that surveyed itself)",
                *(transformation.source_name, ITRF),
            )
        log.info("%s", transformation.description)
        if self.crs_name.endswith("ellipsoidal height") and not self._transformations:
            log.info(
                "altitude_m is above the ellipsoid; for sea level add a height datum to --crs, "
                "as in EPSG:25831+5773, or give --geoid"
            )
        return transformation


def _in_base_frame(solutions: Solutions) -> list[bool]:
    """When corrections stop, the carrier holds the track in the base's frame for as long as it
    is surer than a standalone fix can be."""
    reasons, covariances_m2 = solutions.reason.tolist(), solutions.covariance_enu_m2
    return [
        mode == Mode.DGPS
        or (reasons[epoch] in _LAPSED and covariances_m2[epoch].trace() < STANDALONE_SIGMA_M**2)
        for epoch, mode in enumerate(solutions.mode.tolist())
    ]


def _known(announced: str) -> Frame | None:
    """Casters add an epoch or a release in brackets, as in ETRF2000(2010) or ETRF2000(R08)."""
    with_epoch = re.sub(r"\s*\(([12]\d{3}(\.\d+)?)\)$", r"@\1", announced)
    for name in (announced, with_epoch, announced.partition("(")[0]):
        with suppress(ConfigError):
            return Frame.parse(name)
    log.warning("the base names its frame %r, which PROJ does not know", announced)
    return None
