"""A worked epoch as tables for a person, and as JSON."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from textwrap import fill
from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats
from dgps.explanation.working import Working
from dgps.geodesy import ecef_to_enu_m, ecef_to_geodetic
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar
from dgps.signals import SPEED_OF_LIGHT_M_PER_S, SYSTEMS, satellite_name

JSON_VERSION = 1
DOP_NAMES = "gdop", "pdop", "hdop", "vdop", "tdop"
_WIDTH = 100


class _Column(NamedTuple):
    values: Floats
    places: int = 3


def as_text(working: Working) -> str:
    steps = _heading, _satellites, _base, _rover, _iterations, _design, _result
    return "\n\n".join("\n".join(step(working)) for step in steps)


def _heading(w: Working) -> Iterable[str]:
    yield f"Epoch {_when(w, ' ')} GPS time, with corrections {_number(w.age_s, 1)} s old."
    yield f"Lengths and clocks are in metres. The base is at X Y Z {_numbers(w.base_ecef_m)}."
    for why, group in groupby(sorted(w.left_out, key=w.left_out.__getitem__), w.left_out.get):
        yield fill(f"Left out ({why}): {' '.join(map(satellite_name, group))}", _WIDTH)


def _satellites(w: Working) -> Iterable[str]:
    yield "1. The satellites, as the signals to the base left them"
    yield from _table(
        _names(w),
        _xyz(w.base.position_m)
        | {
            "clock": _Column(w.base.satellite_clock_m),
            "group delay": _Column(w.base.group_delay_m),
            "azimuth": _Column(np.degrees(w.rover.azimuth_rad), 1),
            "elevation": _Column(np.degrees(w.rover.elevation_rad), 1),
        },
    )


def _base(w: Working) -> Iterable[str]:
    yield f"2. The base's corrections. Its clock is {_number(w.base_clock_m)} ahead of GPS time"
    yield "   predicted = distance + rotation + the base's clock - clock + group delay"
    yield "   correction = predicted - observed, which is near the models' -(iono + tropo)"
    base = w.base
    columns = {
        "distance": base.distance_m,
        "rotation": base.earth_rotation_m,
        "predicted": base.predicted_m,
        "observed": base.observed_m,
        "correction": base.correction_m,
        "iono": base.ionosphere_m,
        "tropo": base.troposphere_m,
    }
    yield from _table(_names(w), {name: _Column(each) for name, each in columns.items()})


def _rover(w: Working) -> Iterable[str]:
    yield "3. The rover's ranges"
    yield "   corrected = observed + correction"
    yield "   range = corrected + clock - group delay - air (the models here less at the base)"
    rover = w.rover
    columns = {
        "observed": rover.observed_m,
        "correction": w.base.correction_m,
        "corrected": rover.corrected_m,
        "clock": rover.satellite_clock_m,
        "air": rover.atmosphere_m,
        "range": rover.range_m,
        "sigma": rover.sigma_m,
    }
    yield from _table(_names(w), {name: _Column(each) for name, each in columns.items()})
    if faulty := " ".join(map(satellite_name, w.satellites[~w.used])):
        yield fill(f"   * disagrees with the others, and gets no weight: {faulty}", _WIDTH)


def _iterations(w: Working) -> Iterable[str]:
    yield "4. Weighted least squares from the Earth's centre: step = (H'WH)^-1 H'W misfit"
    unknowns_m = np.array([0 * w.iterations[0].step_m, *(e.unknowns_m for e in w.iterations)])
    columns = dict(zip(_unknowns(w), map(_Column, unknowns_m.T), strict=True))
    columns["moved"] = _Column(
        np.linalg.norm(np.diff(unknowns_m[:, :3], axis=0, prepend=0), axis=1)
    )
    yield from _table(["start", *map(str, range(1, len(unknowns_m)))], columns)


def _design(w: Working) -> Iterable[str]:
    yield "5. The last iteration's design matrix H, weights W = 1/sigma^2 and misfits"
    last = w.iterations[-1]
    columns = {
        name: _Column(each, 4 if axis < 3 else 0)
        for axis, (name, each) in enumerate(zip(_unknowns(w), last.design.T, strict=True))
    }
    columns |= {"weight": _Column(last.weight), "misfit": _Column(last.misfit_m)}
    yield from _table(_names(w), columns | {"residual": _Column(w.residual_m)})


def _result(w: Working) -> Iterable[str]:
    lat_deg, lon_deg, height_m = _geodetic(w)
    clock_ns = w.clock_m / SPEED_OF_LIGHT_M_PER_S * SECOND_NS
    apart_mm = 1000 * np.linalg.norm(w.ecef_m - w.solver_ecef_m)
    lines = {
        "X Y Z": _numbers(w.ecef_m),
        "latitude, longitude": f"{lat_deg:.8f} {lon_deg:.8f}",
        "ellipsoidal height": _number(height_m),
        "from the base, E N U": _numbers(ecef_to_enu_m(w.ecef_m, w.base_ecef_m)),
        "clock less the base's": f"{_number(w.clock_m)} ({_number(clock_ns, 1)} ns)",
        "sigma, E N U": _numbers(np.sqrt(w.covariance_enu_m2.diagonal())),
        " ".join(DOP_NAMES).upper(): _numbers(w.dop, 2),
    }
    yield "6. The result"
    yield from (f"   {name:26}{text}" for name, text in lines.items())
    axes = "east", "north", "up"
    covariance = {name: _Column(e, 4) for name, e in zip(axes, w.covariance_enu_m2, strict=True)}
    yield from _table(list(axes), covariance, "covariance (m^2)")
    yield f"   `dgps solve --single-frequency --no-smoothing` lies {apart_mm:.0f} mm from this."


def as_json(w: Working) -> dict[str, object]:
    base, rover = w.base, w.rover
    by_satellite = {
        "satellite": np.array([*map(satellite_name, w.satellites)]),
        "used": w.used,
        "iod": base.iod,
        "azimuth_deg": np.degrees(rover.azimuth_rad),
        "elevation_deg": np.degrees(rover.elevation_rad),
        "position_m": base.position_m,
        "clock_m": base.satellite_clock_m,
        "group_delay_m": base.group_delay_m,
        "base_distance_m": base.distance_m,
        "earth_rotation_m": base.earth_rotation_m,
        "base_ionosphere_m": base.ionosphere_m,
        "base_troposphere_m": base.troposphere_m,
        "base_predicted_m": base.predicted_m,
        "base_observed_m": base.observed_m,
        "correction_m": base.correction_m,
        "position_for_rover_m": rover.position_m,
        "clock_for_rover_m": rover.satellite_clock_m,
        "rover_ionosphere_m": rover.ionosphere_m,
        "rover_troposphere_m": rover.troposphere_m,
        "rover_observed_m": rover.observed_m,
        "corrected_m": rover.corrected_m,
        "range_m": rover.range_m,
        "sigma_m": rover.sigma_m,
        "residual_m": w.residual_m,
    }
    week, tow_ns = divmod(w.time_ns, WEEK_NS)
    return {
        "version": JSON_VERSION,
        "time": _when(w, "T"),
        "gps_week": week,
        "gps_tow": tow_ns / SECOND_NS,
        "age_s": w.age_s,
        "base_ecef_m": w.base_ecef_m.tolist(),
        "base_clock_m": w.base_clock_m,
        "satellites": [
            {name: each[row].tolist() for name, each in by_satellite.items()}
            for row in range(len(w.satellites))
        ],
        "left_out": {satellite_name(each): why for each, why in w.left_out.items()},
        "unknowns": _unknowns(w),
        "iterations": [
            {
                "design": each.design.tolist(),
                "weight": each.weight.tolist(),
                "misfit_m": each.misfit_m.tolist(),
                "step_m": each.step_m.tolist(),
                "ecef_m": each.unknowns_m[:3].tolist(),
                "clocks_m": each.unknowns_m[3:].tolist(),
            }
            for each in w.iterations
        ],
        "ecef_m": w.ecef_m.tolist(),
        **dict(zip(("lat_deg", "lon_deg", "height_m"), _geodetic(w), strict=True)),
        "clock_m": w.clock_m,
        "covariance_enu_m2": w.covariance_enu_m2.tolist(),
        "dop": dict(zip(DOP_NAMES, w.dop.tolist(), strict=True)),
    }


def _when(w: Working, separator: str) -> str:
    return calendar(w.time_ns).isoformat(separator, "milliseconds")


def _geodetic(w: Working) -> tuple[float, float, float]:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(w.ecef_m)
    return float(np.degrees(lat_rad)), float(np.degrees(lon_rad)), float(height_m)


def _names(w: Working) -> list[str]:
    return [satellite_name(n) + "*" * (not e) for n, e in zip(w.satellites, w.used, strict=True)]


def _unknowns(w: Working) -> list[str]:
    return [*"XYZ", *(f"clock {SYSTEMS[system]}" for system in w.clock_systems)]


def _xyz(position_m: Floats) -> dict[str, _Column]:
    return dict(zip("XYZ", map(_Column, position_m.T), strict=True))


def _table(rows: list[str], columns: Mapping[str, _Column], corner: str = "") -> Iterable[str]:
    cells = [
        [name, *(_number(each, places) for each in values)]
        for name, (values, places) in columns.items()
    ]
    labels = [corner, *rows]
    for row, label in enumerate(labels):
        numbers = (each[row].rjust(max(map(len, each))) for each in cells)
        yield "  ".join(["   " + label.ljust(max(map(len, labels))), *numbers])


def _numbers(values: Floats, places: int = 3) -> str:
    return " ".join(_number(each, places) for each in values)


def _number(value: float, places: int = 3) -> str:
    return f"{value:z.{places}f}"
