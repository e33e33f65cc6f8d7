"""`dgps budget`"""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from dgps.errors import ConfigError
from dgps.geodesy import check_station_position
from dgps.settings import option
from dgps.settings.shared import XYZ, BasePositionSettings, Ecef, SkySettings
from dgps.settings.window import WindowSettings
from rover.analysis.budget import PRESETS, TERMS, USUAL_HDOP, Budget, budget_table


def _term(help: str) -> Any:
    return option(None, metavar="M", limits=(0, 1e4), help=f"{help}, one sigma")


@dataclass(frozen=True, kw_only=True)
class Settings(BasePositionSettings, WindowSettings, SkySettings):
    """Combine errors into a range error (UERE) and a 95 % horizontal accuracy, 2 × HDOP × UERE.

    State the terms, start from a preset, or measure them from ROVER and --base. With none of
    these, all four presets are shown.
    """

    preset: Literal["with-sa", "without-sa", "two-frequencies", "improved-orbits"] | None = option(
        None, help="published terms; those that you state replace them"
    )
    selective_availability: float | None = _term("the dither of the satellites' clocks")
    ionosphere: float | None = _term("what is left of the ionosphere")
    troposphere: float | None = _term("what is left of the troposphere")
    orbit_clock: float | None = _term("the satellites' orbits and clocks")
    noise: float | None = _term("the receiver's noise")
    multipath: float | None = _term("reflections")
    hdop: float | None = option(
        None, metavar="X", limits=(0.1, 100), help=f"else as measured, or {USUAL_HDOP}"
    )
    rover: tuple[Path, ...] = option((), positional=True, metavar="ROVER", help="observations")
    base: tuple[Path, ...] = option((), metavar="FILE", help="the base's observations")
    truth_ecef: Ecef | None = option(
        None, metavar=XYZ, help="a static rover's antenna; else its corrected fixes serve"
    )
    json: bool = option(False, help="print the figures as JSON")


def run(settings: Settings) -> None:
    stated_m = {name: m for name in TERMS if (m := getattr(settings, name, None)) is not None}
    if settings.rover or settings.base:
        if stated_m or settings.preset:
            raise ConfigError("give terms or a preset, or else ROVER and --base to measure them")
        budgets = _measured(settings)
    elif settings.preset:
        budgets = {settings.preset: Budget({**PRESETS[settings.preset].terms_m, **stated_m})}
    else:
        budgets = {"stated": Budget(stated_m)} if stated_m else PRESETS
    if settings.hdop:
        budgets = {name: Budget(each.terms_m, settings.hdop) for name, each in budgets.items()}
    figures = {name: budget.figures() for name, budget in budgets.items()}
    print(json.dumps(figures, indent=2) if settings.json else budget_table(budgets))


def _measured(settings: Settings) -> dict[str, Budget]:
    from dgps.batch import BatchSettings
    from rover.analysis.pair import measure_pair

    if not (settings.rover and settings.base):
        raise ConfigError("measuring takes both ROVER and --base FILE; a preset is --preset NAME")
    truth = settings.truth_ecef
    names = [field.name for field in fields(BatchSettings) if hasattr(settings, field.name)]
    batch = BatchSettings(**{name: getattr(settings, name) for name in names})
    return measure_pair(batch, check_station_position(truth, "--truth-ecef") if truth else None)
