"""The picture of an orbit study."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dgps.analysis import plots
from dgps.analysis.orbits import OrbitStudy, rms
from dgps.arrays import Bools, known, zeroed
from dgps.signals import SYSTEM_NAMES, satellite_name

BASELINES_KM = np.geomspace(1, 3000, 8)
_PARTS = {"radial": plots.BLUE, "along track": plots.ORANGE, "cross track": plots.GREEN}


def plot_study(
    study: OrbitStudy, baseline_km: float, path: Path, inputs: Iterable[Path | None]
) -> None:
    """A row for each system, and beneath them what differencing leaves."""
    systems = {key: columns for key, columns in study.groups.items() if key in SYSTEM_NAMES}
    with plots.drawing():
        figure = plots.new_figure(12, 2.1 * len(systems) + 3.4)
        figure.suptitle("Broadcast minus precise orbits and clocks")
        grid = figure.add_gridspec(
            len(systems) + 1, 2, width_ratios=(3, 2), height_ratios=[1] * len(systems) + [1.8]
        )
        for row, (letter, columns) in enumerate(systems.items()):
            bars, course = (figure.add_subplot(grid[row, side]) for side in (0, 1))
            _by_satellite(bars, study, columns)
            bars.set_title(f"{SYSTEM_NAMES[letter]}: RMS by satellite (m)")
            _over_time(course, study, columns)
            if not row:
                bars.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        _against_baseline(figure.add_subplot(grid[-1, :]), study, systems, baseline_km)
        plots.save_figure(figure, path, inputs)


def _by_satellite(axes: Axes, study: OrbitStudy, columns: Bools) -> None:
    errors_m = np.dstack([study.found.orbit_m, study.clock_m])[:, columns]
    rms_m = np.sqrt(
        (zeroed(errors_m) ** 2).sum(axis=0) / np.maximum(known(errors_m).sum(axis=0), 1)
    )
    place = np.arange(columns.sum())
    for part, (name, colour) in enumerate((_PARTS | {"clock": plots.GREY}).items()):
        axes.bar(place + 0.2 * (part - 1.5), rms_m[:, part], 0.2, color=colour, label=name)
    names = [*map(satellite_name, study.found.satellites[columns])]
    axes.set_xticks(place, names, rotation=90, fontsize=7)
    axes.set_xlim(-0.7, max(len(place), 12) - 0.3)
    axes.xaxis.grid(False)


def _over_time(axes: Axes, study: OrbitStudy, columns: Bools) -> None:
    sight, seen = study.sight, columns[study.sight.column]
    with_clock = known(sight.range_m[seen]).any()
    errors_m = np.full(study.clock_m.shape, np.nan)
    # Of many sites the last that sees the satellite stands for all: they differ by centimetres.
    errors_m[sight.epoch, sight.column] = sight.range_m if with_clock else sight.orbit_m
    axes.plot(plots.dates(study.found.time_ns), errors_m[:, columns], linewidth=0.7)
    where = "the ground" if study.site_ecef_m is None else "the site"
    axes.set_title(f"{'Range' if with_clock else 'Orbit'} error seen from {where} (m)")
    plots.time_axis(axes)


def _against_baseline(
    axes: Axes, study: OrbitStudy, systems: dict[str, Bools], baseline_km: float
) -> None:
    left_m = [study.differenced_m(1000 * km) for km in BASELINES_KM]
    for letter, columns in systems.items():
        seen, colour = columns[study.sight.column], plots.SYSTEM_COLOURS[letter]
        if seen.any():
            curve_m = np.array([rms(each_m[seen]) for each_m in left_m], float)
            axes.loglog(BASELINES_KM, curve_m, color=colour, label=SYSTEM_NAMES[letter])
        if standalone_m := rms(study.sight.range_m[seen]):
            axes.axhline(standalone_m, color=colour, linestyle="--", linewidth=0.9)
    axes.set_xscale("log")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.axvline(baseline_km, color=plots.GREY, linewidth=0.8)
    axes.set_title("RMS range error left after differencing (m); dashed: standalone")
    axes.set_xlabel("baseline (km)")
    if len(study.sight.epoch):
        axes.legend(ncols=5, loc="lower right")
