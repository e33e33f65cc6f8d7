"""Where the antenna stands: as given, as saved, as the stream says, or else as surveyed now."""

import logging
import math
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Any

from base_station.settings import BaseSettings
from base_station.survey import Surveyed, read_survey, write_survey
from base_station.surveyor import AntennaMovedError, Surveyor
from dgps.crs import itrf_at
from dgps.errors import ConfigError, DgpsError
from dgps.geodesy import check_station_position, describe_position, ecef_to_geodetic
from dgps.gpstime import noon_ns
from dgps.navigation import Navigation
from dgps.observations import Observations
from dgps.settings.shared import Ecef
from dgps.solutions import Solutions

log = logging.getLogger(__name__)


class Position:
    """`ecef_m` is None until it is known. `source` is config, survey, stream or surveying."""

    def __init__(self, settings: BaseSettings, navigation: Navigation) -> None:
        self.settings = settings
        self.unsaved = ""  # why a finished survey is not on the disk
        self._navigation = navigation
        self._surveyor = self._new_surveyor()
        self._refused: Ecef | None = None
        self.surveyed: Surveyed | None = None
        self.ecef_m, self.source = settings.given_ecef_m, "config"
        if self.ecef_m is None and settings.survey_path.exists():
            self.surveyed = read_survey(settings.survey_path)
            self.ecef_m, self.source = self.surveyed.ecef_m, "survey"
        elif self.ecef_m is None:
            self.source = "surveying"

    def describe(self) -> str:
        settings = self.settings
        if self.ecef_m is None:
            return (
                f"no position is given: the stream's own will serve, or else a survey of "
                f"{settings.survey_time:g} s, saved as {settings.survey_path}"
            )
        text = f"the antenna is at {describe_position(self.ecef_m)}"
        if self.crs:
            text += f" in {self.crs}"
        if settings.crs_name not in ("", self.crs):
            text += f" (not in {settings.crs_name}, for it was surveyed alone)"
        if self.source == "survey" and self.surveyed:
            return f"{text} ± {self.surveyed.sigma_3d_m:.2f} m, by {settings.survey_path}"
        if self.source == "stream":
            return f"{text}, as the stream says; if you know better, give --base-ecef"
        if settings.antenna_height:
            added = "is in that" if settings.base_llh else "is not added to --base-ecef"
            return f"{text}; the antenna height of {settings.antenna_height:g} m {added}"
        return text

    @property
    def crs(self) -> str:
        """The frame of `ecef_m`, if we know it. A standalone survey is in that of the orbits."""
        if self.source == "survey" and self.surveyed and self.surveyed.crs:
            return self.surveyed.crs
        if self.source == "survey" and self.surveyed and self.surveyed.mode == "single":
            with suppress(ValueError):
                return itrf_at(noon_ns(date.fromisoformat(self.surveyed.ended[:10])))
        return self.settings.crs_name if self.ecef_m else ""

    @property
    def remedy(self) -> str:
        """For when the position proves wrong."""
        if self.source == "survey":
            return f"if the antenna has moved, delete {self.settings.survey_path} and restart"
        return (
            "check the position, that its height is ellipsoidal, and that the antenna is in place"
        )

    def hear(self, ecef_m: Ecef | None) -> None:
        """What the receiver says of itself."""
        if self.source in ("config", "survey") or ecef_m in (None, self.ecef_m, self._refused):
            return
        assert ecef_m is not None
        try:
            check_station_position(ecef_m, "the stream's position")
        except ConfigError as error:
            self._refused = ecef_m
            log.warning("%s", error)
            return
        self.ecef_m, self.source = ecef_m, "stream"
        log.warning("%s", self.describe())

    def survey(self, block: Observations) -> Solutions:
        try:
            fixes = self._surveyor.solve(block)
        except AntennaMovedError as error:
            log.warning("%s; the survey begins again", error)
            self._surveyor = self._new_surveyor()
            fixes = self._surveyor.solve(block[-1:])
        self.surveyed = result = self._surveyor.result
        if result and result.duration_s >= self.settings.survey_time:
            self._adopt(result)
        return fixes

    def carry_on(self, settings: BaseSettings) -> None:
        """Keep a survey that is under way, or unsaved, through a change of settings."""
        self.settings = settings
        if self.unsaved:
            self._save()

    def _new_surveyor(self) -> Surveyor:
        options = replace(self.settings.options(), integrity=self.settings.integrity)
        return Surveyor(self._navigation, options)

    def _adopt(self, result: Surveyed) -> None:
        self.ecef_m, self.source = result.ecef_m, "survey"
        self._save()
        log.info("the survey has ended: %s", self.describe())

    def _save(self) -> None:
        assert self.surveyed is not None
        try:
            write_survey(self.settings.survey_path, self.surveyed)
        except (OSError, DgpsError) as error:
            self.unsaved = f"the survey is not saved, so a restart will move every rover: {error}"
            log.warning("%s", self.unsaved)
        else:
            self.unsaved = ""

    def status(self) -> dict[str, Any]:
        survey = self.surveyed.as_json() if self.surveyed and self.source != "stream" else None
        lat_rad, lon_rad, height_m = ecef_to_geodetic(self.ecef_m or (math.nan,) * 3)
        return {
            "source": self.source,
            "ecef": self.ecef_m,
            "crs": self.crs,
            "lat_deg": math.degrees(lat_rad),
            "lon_deg": math.degrees(lon_rad),
            "ellipsoidal_height_m": float(height_m),
            "survey": survey,
            "survey_time_s": self.settings.survey_time,
        }
