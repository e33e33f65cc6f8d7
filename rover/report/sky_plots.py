"""Plots of what the fixes were made from: satellites, corrections, residuals and the clock."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dgps.analysis.plots import BLUE, GREEN, INK, PURPLE, SYSTEM_COLOURS, dates, time_axis
from dgps.arrays import known
from dgps.gpstime import HOUR_NS, SECOND_NS
from dgps.signals import (
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEM_NAMES,
    SYSTEMS,
    satellite_name,
)
from dgps.solutions import Solutions
from rover.report.comparison import Comparison
from rover.report.error_plots import COLOURS, legend_above, trace
from rover.report.series import Series, interval_s

MOST_POINTS = 15_000
MOST_NAMES = 45
NAMED_UP_TO_NS = 3 * HOUR_NS  # longer tracks cross, and their names would pile up
_TIME_CELLS = 400


def geometry(figure: Figure, c: Comparison) -> None:
    """The DOPs are of the second solution if it states any, else of the first."""
    dops = {"pdop": INK, "vdop": PURPLE, "hdop": GREEN}
    telling = [each.series for each in c.both if any(map(each.series.tells, dops))]
    panels = figure.subplots(1 + bool(telling), sharex=True, squeeze=False)[:, 0]
    for each, colour in zip(c.both, COLOURS, strict=True):
        if (series := each.series).tells("satellites"):
            counts = series.details["satellites"]
            trace(panels[0], series.time_ns, counts, color=colour, label=each.label)
    for series in telling[-1:]:
        for name in filter(series.tells, dops):
            dop = series.details[name]
            trace(panels[1], series.time_ns, dop, color=dops[name], label=name.upper())
    panels[0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes, name in zip(panels, ("Satellites used", "Dilution of precision"), strict=False):
        axes.set(ylabel=name, ylim=(0, 1.1 * axes.get_ylim()[1]))
        legend_above(axes)
    time_axis(panels[-1])


def sky(figure: Figure, sample: Solutions) -> None:
    axes: Any = figure.add_subplot(projection="polar", theta_direction=-1, theta_offset=np.pi / 2)
    seen, zenith_deg = sample.elevation_rad > 0, 90 - np.degrees(sample.elevation_rad)
    seen &= known(sample.cn0_dbhz) | sample.used | sample.excluded
    shown = _thinned(seen)
    brief = np.ptp(sample.time_ns) <= NAMED_UP_TO_NS
    style: dict[str, Any] = {"s": 16 if brief else 5, "linewidths": 0, "rasterized": True}
    if (sample.cn0_dbhz > 12).any():
        style |= {"c": sample.cn0_dbhz[shown], "cmap": "viridis_r", "vmin": 25, "vmax": 55}
    dots = axes.scatter(sample.azimuth_rad[shown], zenith_deg[shown], **style)
    if "c" in style:
        figure.colorbar(
            dots, label="Signal strength (dB-Hz)", location="bottom", shrink=0.6, aspect=30
        )
    for column in np.flatnonzero(seen.any(axis=0) & brief):
        at = np.argmin(np.where(seen[:, column], zenith_deg[:, column], np.inf)), column
        axes.annotate(
            satellite_name(sample.satellites[column]),
            (sample.azimuth_rad[at], zenith_deg[at]),
            xytext=(3, 3),
            textcoords="offset points",
            size=7,
            bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.3, "linewidth": 0},
        )
    axes.set_thetagrids((0, 90, 180, 270), ("N", "E", "S", "W"))
    axes.set_rgrids((30, 60), ("60°", "30°"), angle=0)
    axes.set_ylim(0, 90)


def corrections(figure: Figure, sample: Solutions) -> None:
    """A row for each satellite, since forty lines could not be told apart."""
    values_m = np.where(sample.used | sample.excluded, sample.correction_m, np.nan)
    columns = np.flatnonzero(known(values_m).any(axis=0))
    system = sample.satellites // SATELLITES_PER_SYSTEM
    first, *others = np.unique(system[columns])
    for other in others:  # the base's delay between systems would use up all the colours
        lag_m = np.nanmedian(values_m[:, system == other]) - np.nanmedian(
            values_m[:, system == first]
        )
        values_m[:, system == other] -= lag_m
    start_ns = sample.time_ns[0]
    span_ns = sample.time_ns[-1] - start_ns + round(interval_s(sample.time_ns) * SECOND_NS)
    cells = int(
        np.clip(round(span_ns / SECOND_NS / interval_s(sample.time_ns)) // 2, 1, _TIME_CELLS)
    )
    grid_m = np.full((cells, len(columns)), np.nan)
    grid_m[((sample.time_ns - start_ns) / span_ns * cells).astype(int)] = values_m[:, columns]
    edges = dates(start_ns + np.linspace(0, span_ns, cells + 1).astype(int))
    low_m, high_m = np.nanpercentile(grid_m, (1, 99))
    axes = figure.subplots()
    rows = np.arange(len(columns) + 1) - 0.5
    mesh = axes.pcolormesh(
        edges, rows, grid_m.T, vmin=low_m, vmax=high_m, cmap="plasma", rasterized=True
    )
    figure.colorbar(mesh, label="Correction (m)", aspect=30)
    named = np.arange(0, len(columns), -(-len(columns) // MOST_NAMES))
    names = list(map(satellite_name, sample.satellites[columns[named]]))
    axes.set_yticks(named, names, size=min(9, 260 / len(named)))
    axes.invert_yaxis()
    axes.grid(visible=False)
    time_axis(axes)


def residuals(axes: Axes, sample: Solutions) -> None:
    elevation_deg, residual_m = np.degrees(sample.elevation_rad), sample.residual_m
    used = sample.used & known(residual_m)
    shown, system = _thinned(used), sample.satellites // SATELLITES_PER_SYSTEM
    for number in np.unique(system[used.any(axis=0)]):
        cells, letter = shown & (system == number), SYSTEMS[number]
        colour = SYSTEM_COLOURS[letter]
        points = elevation_deg[cells], residual_m[cells]
        axes.plot(*points, ".", color=colour, ms=3, mew=0, alpha=0.4, rasterized=True)
        axes.plot([], [], "o", color=colour, ms=4, label=SYSTEM_NAMES[letter])
    band = (elevation_deg[used] // 10).astype(int)
    count = np.bincount(band)
    filled = np.flatnonzero(count)
    rms_m = np.sqrt(np.bincount(band, residual_m[used] ** 2)[filled] / count[filled])
    axes.plot(10 * filled + 5, rms_m, color=INK, label="±RMS")
    axes.plot(10 * filled + 5, -rms_m, color=INK)
    limit_m = max(1.3 * np.percentile(abs(residual_m[used]), 99.5), 0.01)
    axes.set(xlim=(0, 90), ylim=(-limit_m, limit_m), xticks=range(0, 91, 15))
    axes.set(xlabel="Elevation (°)", ylabel="Code residual (m)")
    legend_above(axes, columns=4)


def clock(axes: Axes, series: Series) -> None:
    clock_s = series.details["clock_m"] / SPEED_OF_LIGHT_M_PER_S
    size_s = np.nanmax(abs(clock_s))
    unit, unit_s = (
        ("ms", 1e-3) if size_s > 2e-3 else ("µs", 1e-6) if size_s > 2e-6 else ("ns", 1e-9)
    )
    trace(axes, series.time_ns, clock_s / unit_s, color=BLUE)
    axes.set_ylabel(f"Rover − base ({unit})")
    time_axis(axes)


def _thinned(cells: np.ndarray) -> np.ndarray:
    """(epochs, satellites) with only every so many epochs left."""
    stride = cells.sum() // MOST_POINTS + 1
    return np.asarray(cells & (np.arange(len(cells)) % stride == 0)[:, None])
