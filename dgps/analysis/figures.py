"""The report's plots of fixes, each as a matplotlib Figure to show, change or save.

    plot_scatter({"Standalone": single, "DGPS": corrected}, truth_ecef_m).savefig("scatter.png")

A truth is an Earth-centred point, a Track, or better Solutions. Without one, each solution is
measured from its own mean.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from dgps.analysis.accuracy import Accuracy, Quality, Series, Truth, gather
from dgps.analysis.plots import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PURPLE,
    TALL_IN,
    drawing,
    legend_above,
    line,
    new_figure,
    sky_axes,
    time_axis,
    trace,
)
from dgps.arguments import expect
from dgps.errors import DgpsError
from dgps.formats.tracks.reading import Track
from dgps.geodesy import check_station_position, ecef_to_enu_m, ecef_to_geodetic
from dgps.gpstime import HOUR_NS
from dgps.signals import satellite_name
from dgps.solutions import Solutions

Fixes = Solutions | Track | Series
Several = Fixes | Mapping[str, Fixes]  # by their labels
AnyTruth = Truth | Solutions | Sequence[float] | None

QUALITY_COLOURS = ORANGE, PURPLE, BLUE, GREEN
SCATTER_POINTS = 6000
SKY_POINTS = 15_000
ENLARGE_FROM = 5  # a cloud this many times smaller than the largest gets an inset
NAMED_UP_TO_NS = 3 * HOUR_NS  # longer passes cross, and their names would pile up
_ELLIPSE_95 = np.sqrt(-2 * np.log(0.05))  # in sigmas, for a normal law in two dimensions


@drawing()
def plot_errors(fixes: Several, truth: AnyTruth = None) -> Figure:
    """East, north and up over time. A lone solution gets the band of twice its sigmas."""
    solutions, figure = _errors(fixes, truth), new_figure(height_in=TALL_IN)
    panels = figure.subplots(3, sharex=True, sharey=True)
    limit_m = max(0.01, *(1.1 * abs(each.enu_m).max() for each in solutions))
    for axis, (axes, name) in enumerate(zip(panels, ("East", "North", "Up"), strict=True)):
        if len(solutions) == 1 and (lone := solutions[0]).series.tells("sigma_e_m"):
            sigma_m = lone.series.sigma_enu_m[lone.rows, axis]
            when, band_m = line(lone.time_ns, 2 * sigma_m, most=600)
            axes.fill_between(when, -band_m, band_m, color=GREY, alpha=0.2, lw=0, label="±2 sigma")
            # The first sigmas of a filter are huge; they must not flatten all that follows.
            limit_m = max(limit_m, 2.4 * np.median(np.nan_to_num(sigma_m)))
        axes.axhline(0, color=GREY, lw=0.6)
        for each, colour in _coloured(solutions):
            trace(axes, each.time_ns, each.enu_m[:, axis], color=colour, label=each.label)
        axes.set_ylabel(f"{name} (m)")
    panels[0].set_ylim(-limit_m, limit_m)
    legend_above(panels[0])
    time_axis(panels[-1])
    return figure


@drawing()
def plot_scatter(fixes: Several, truth: AnyTruth = None) -> Figure:
    """The horizontal errors, with the ellipse that holds 95 % of normal ones."""
    figure = new_figure(height_in=TALL_IN)
    draw_scatter(figure.subplots(), _errors(fixes, truth), "Mean" if truth is None else "Truth")
    return figure


@drawing()
def plot_distribution(fixes: Several, truth: AnyTruth = None) -> Figure:
    """The share of epochs within each distance."""
    figure = new_figure(height_in=TALL_IN)
    draw_distribution(figure.subplots(), _errors(fixes, truth))
    return figure


@drawing()
def plot_track(fixes: Fixes) -> Figure:
    """The route from above, each fix in the colour of its quality."""
    series, figure = _series(fixes), new_figure(height_in=TALL_IN)
    axes, enu_m = figure.subplots(), ecef_to_enu_m(series.ecef_m, series.ecef_m[0])
    every = slice(None, None, -(-len(enu_m) // SCATTER_POINTS))
    points_m, qualities = enu_m[every, :2], series.quality[every]
    axes.plot(*points_m.T, color=GREY, lw=0.4, rasterized=True)
    for quality in map(Quality, np.unique(qualities).tolist()):
        style: dict[str, Any] = {"color": QUALITY_COLOURS[quality], "mew": 0, "rasterized": True}
        axes.plot(*points_m[qualities == quality].T, "o", ms=2.5, **style)
        axes.plot([], [], "o", ms=5, label=quality.label, **style)
    for at, marker, name in (0, "^", "Start"), (-1, "s", "End"):
        axes.plot(*enu_m[at, :2], marker, color=INK, ms=6, fillstyle="none", label=name)
    axes.set(xlabel="East of the start (m)", ylabel="North of the start (m)")
    axes.set_aspect("equal", adjustable="datalim")
    legend_above(axes)
    return figure


@drawing()
def plot_height(fixes: Several) -> Figure:
    figure = new_figure(height_in=TALL_IN)
    axes = figure.subplots()
    for each, colour in _coloured(_errors(fixes, None)):
        height_m = ecef_to_geodetic(each.series.ecef_m)[2]
        trace(axes, each.time_ns, height_m, color=colour, label=each.label)
    axes.set_ylabel("Height above the ellipsoid (m)")
    legend_above(axes)
    time_axis(axes)
    return figure


@drawing()
def plot_sky(fixes: Solutions) -> Figure:
    """The satellites' passes in the colour of their strength, with the zenith in the centre."""
    expect("fixes", fixes, Solutions, "dgps.Solutions")
    figure = new_figure(height_in=TALL_IN)
    axes = sky_axes(figure)
    seen, zenith_deg = fixes.elevation_rad > 0, 90 - np.degrees(fixes.elevation_rad)
    seen &= np.isfinite(fixes.cn0_dbhz) | fixes.used | fixes.excluded
    shown = thinned(seen)
    brief = len(fixes) > 0 and np.ptp(fixes.time_ns) <= NAMED_UP_TO_NS
    style: dict[str, Any] = {"s": 16 if brief else 5, "linewidths": 0, "rasterized": True}
    if (fixes.cn0_dbhz > 12).any():
        style |= {"c": fixes.cn0_dbhz[shown], "cmap": "viridis_r", "vmin": 25, "vmax": 55}
    dots = axes.scatter(fixes.azimuth_rad[shown], zenith_deg[shown], **style)
    if "c" in style:
        figure.colorbar(
            dots, label="Signal strength (dB-Hz)", location="bottom", shrink=0.6, aspect=30
        )
    for column in np.flatnonzero(seen.any(axis=0) & brief):
        at = np.argmin(np.where(seen[:, column], zenith_deg[:, column], np.inf)), column
        axes.annotate(
            satellite_name(fixes.satellites[column]),
            (fixes.azimuth_rad[at], zenith_deg[at]),
            xytext=(3, 3),
            textcoords="offset points",
            size=7,
            bbox={"facecolor": "white", "alpha": 0.7, "pad": 0.3, "linewidth": 0},
        )
    axes.set_ylim(0, 90)
    return figure


def draw_scatter(axes: Axes, solutions: Sequence[Accuracy], centre: str) -> None:
    clouds = _coloured(solutions)
    reach_m = [_cloud(axes, *each) for each in clouds]
    small = [
        each for each, m in zip(clouds, reach_m, strict=True) if ENLARGE_FROM * m < max(reach_m)
    ]
    _frame(axes, max(reach_m) * (1.25 if small else 1), centre)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.locator_params(nbins=6, steps=(1, 2, 5, 10))
    legend_above(axes)
    if small:
        # In the corner that the widest cloud leaves emptiest.
        quadrants = (solutions[int(np.argmax(reach_m))].enu_m[:, :2] > 0) @ (1, 2)
        top, right = divmod(int(np.bincount(quadrants, minlength=4).argmin()), 2)
        inset = axes.inset_axes((0.12 + 0.6 * right, 0.06 + 0.62 * top, 0.27, 0.27))
        _frame(inset, max(_cloud(inset, *each) for each in small))
        inset.set_title("Enlarged", size=8, pad=3)
        inset.spines[:].set_visible(True)
        inset.locator_params(nbins=3)
        inset.tick_params(labelsize=7, length=2, pad=1)


def draw_distribution(axes: Axes, solutions: Sequence[Accuracy]) -> None:
    """On a logarithmic scale, since the rungs lie a factor of ten or so apart."""
    shares, lowest_m, highest_m = np.linspace(0, 100, 401), np.inf, 0.01
    for each, colour in _coloured(solutions):
        sizes_m = np.percentile(np.linalg.norm(each.enu_m, axis=1), shares).clip(min=1e-3)
        axes.plot(sizes_m, shares, color=colour, lw=1.8, label=each.label)
        lowest_m, highest_m = min(lowest_m, sizes_m[4]), max(highest_m, sizes_m[-3])
    axes.set(xscale="log", xlim=(10 ** np.floor(np.log10(lowest_m)), 2 * highest_m))
    axes.set(ylim=(0, 101), yticks=(0, 25, 50, 75, 95))
    axes.set(xlabel="Distance in 3D (m)", ylabel="Epochs within (%)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    legend_above(axes)


def colours(solutions: Sequence[Accuracy]) -> list[str]:
    """Each has the colour of its commonest quality, unless an earlier one has taken that."""
    taken: list[str] = []
    for each in solutions:
        own = QUALITY_COLOURS[np.bincount(each.series.quality).argmax()]
        taken.append(next((c for c in (own, *reversed(PALETTE)) if c not in taken), INK))
    return taken


def _coloured(solutions: Sequence[Accuracy]) -> list[tuple[Accuracy, str]]:
    return list(zip(solutions, colours(solutions), strict=True))


def _series(fixes: Fixes) -> Series:
    expect("fixes", fixes, Solutions | Track | Series, "dgps.Solutions")
    if isinstance(fixes, Solutions):
        fixes = gather([fixes])
    series = Series.of_track(fixes) if isinstance(fixes, Track) else fixes
    if not len(series.time_ns):
        raise DgpsError("there is nothing to plot: no epoch has a fix")
    return series


def _errors(fixes: Several, truth: AnyTruth) -> list[Accuracy]:
    if isinstance(truth, Solutions | Track | Series):
        truth = _series(truth)
    elif truth is not None:
        if np.shape(truth) != (3,):
            raise DgpsError("a truth is one Earth-centred point (x, y, z), a Track or Solutions")
        truth = check_station_position(truth, "the truth")
    found = []
    for label, each in fixes.items() if isinstance(fixes, Mapping) else [("", fixes)]:
        series = _series(each)
        label = label or Quality(int(np.bincount(series.quality).argmax())).label
        found.append(Accuracy.against(truth, series, label))
        if not len(found[-1].rows):
            raise DgpsError(f"there is nothing to plot: {label} and the truth share no epoch")
    if not found:
        raise DgpsError("there is nothing to plot: no solution was given")
    return found


def _cloud(axes: Axes, each: Accuracy, colour: str) -> float:
    """The points and their ellipse. Returns how far from the centre they reach."""
    points_m = each.enu_m[:, :2]
    shown_m = points_m[:: -(-len(points_m) // SCATTER_POINTS)]
    alpha = float(np.clip(15 / np.sqrt(len(shown_m)), 0.25, 0.9))
    axes.plot(*shown_m.T, ".", color=colour, ms=4, mew=0, alpha=alpha, rasterized=True)
    variances_m2, directions = np.linalg.eigh(np.cov(points_m.T, ddof=0))
    minor_m, major_m = _ELLIPSE_95 * np.sqrt(variances_m2.clip(min=0))
    ellipse = Ellipse(
        tuple(each.bias_enu_m[:2]),
        2 * major_m,
        2 * minor_m,
        angle=np.degrees(np.arctan2(directions[1, 1], directions[0, 1])),
        fill=False,
        color=colour,
        linewidth=1.5,
        zorder=3,
        path_effects=[withStroke(linewidth=3, foreground="white")],
    )
    axes.add_patch(ellipse)
    axes.plot([], [], "o-", color=colour, ms=4, label=each.label)
    return float(max(np.percentile(abs(points_m), 99.8), each.horizontal.bias_m + major_m, 0.01))


def _frame(axes: Axes, reach_m: float, centre: str = "") -> None:
    axes.plot(0, 0, "+", color=INK, ms=9, zorder=4, label=centre)
    limits_m = -1.1 * reach_m, 1.1 * reach_m
    axes.set(xlim=limits_m, ylim=limits_m, aspect="equal")


def thinned(cells: np.ndarray) -> np.ndarray:
    """(epochs, satellites) with only every so many epochs left."""
    stride = cells.sum() // SKY_POINTS + 1
    return np.asarray(cells & (np.arange(len(cells)) % stride == 0)[:, None])
