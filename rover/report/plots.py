"""Plots of what the fixes were made from: satellites, corrections, residuals, clock and age."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dgps.analysis.accuracy import Series, interval_s
from dgps.analysis.figures import colours, thinned
from dgps.analysis.plots import (
    BLUE,
    GREEN,
    INK,
    PURPLE,
    SYSTEM_COLOURS,
    dates,
    legend_above,
    time_axis,
    trace,
)
from dgps.gpstime import SECOND_NS
from dgps.signals import (
    SATELLITES_PER_SYSTEM,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEM_NAMES,
    SYSTEMS,
    satellite_name,
)
from dgps.solutions import Solutions
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison

MOST_NAMES = 45
_TIME_CELLS = 400


def geometry(figure: Figure, c: Comparison) -> None:
    """The DOPs are of the second solution if it states any, else of the first."""
    dops = {"pdop": INK, "vdop": PURPLE, "hdop": GREEN}
    telling = [each.series for each in c.pair if any(map(each.series.tells, dops))]
    panels = figure.subplots(1 + bool(telling), sharex=True, squeeze=False)[:, 0]
    for each, colour in zip(c.pair, colours(c.pair), strict=True):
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


def corrections(figure: Figure, sample: Solutions) -> None:
    """A row for each satellite, since forty lines could not be told apart."""
    values_m = np.where(sample.used | sample.excluded, sample.correction_m, np.nan)
    columns = np.flatnonzero(np.isfinite(values_m).any(axis=0))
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
    used = sample.used & np.isfinite(residual_m)
    shown, system = thinned(used), sample.satellites // SATELLITES_PER_SYSTEM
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


def by_age(axes: Axes, c: Comparison, study: AgeStudy) -> None:
    age_s, horizontal_m, spatial_m = np.array(study.steps).T
    axes.plot(age_s, spatial_m, "o-", color=BLUE, ms=4, label="3D", clip_on=False)
    axes.plot(age_s, horizontal_m, "s-", color=GREEN, ms=4, label="Horizontal", clip_on=False)
    axes.set(
        xlabel="Age of the corrections (s)", xlim=(0, None), ylim=(0, 1.15 * spatial_m.max() or 1)
    )
    axes.set_ylabel("RMS change (m)" if c.measures != "accuracy" else "RMS error (m)")
    legend_above(axes)
