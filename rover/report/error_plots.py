"""Plots of the errors. Each draws on the figure or axes that it is given."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from dgps.analysis.plots import BLUE, GREEN, GREY, INK, ORANGE, dates, extremes, time_axis
from dgps.arrays import Floats, Ints
from dgps.gpstime import SECOND_NS
from rover.report.accuracy import Accuracy
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison
from rover.report.series import interval_s

COLOURS = ORANGE, BLUE  # standalone, DGPS
SCATTER_POINTS = 6000
ENLARGE_FROM = 5  # a cloud this many times smaller than the other gets an inset
_ELLIPSE_95 = np.sqrt(-2 * np.log(0.05))  # in sigmas, for a normal law in two dimensions


def scatter(axes: Axes, c: Comparison) -> None:
    reach_m = [_cloud(axes, each, colour) for each, colour in zip(c.both, COLOURS, strict=True)]
    enlarge = reach_m[0] > ENLARGE_FROM * reach_m[1]
    _frame(axes, max(reach_m) * (1.25 if enlarge else 1), "Mean" if c.truth is None else "Truth")
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.locator_params(nbins=6, steps=(1, 2, 5, 10))
    legend_above(axes)
    if enlarge:
        # In the corner that the first solution leaves emptiest.
        quadrants = (c.single.enu_m[:, :2] > 0) @ (1, 2)
        top, right = divmod(int(np.bincount(quadrants, minlength=4).argmin()), 2)
        inset = axes.inset_axes((0.12 + 0.6 * right, 0.06 + 0.62 * top, 0.27, 0.27))
        _frame(inset, _cloud(inset, c.dgps, COLOURS[1]))
        inset.set_title(f"{c.dgps.label}, enlarged", size=8, pad=3)
        inset.spines[:].set_visible(True)
        inset.locator_params(nbins=3)
        inset.tick_params(labelsize=7, length=2, pad=1)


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


def distribution(axes: Axes, c: Comparison) -> None:
    shares = np.linspace(0, 100, 401)
    for each, colour in zip(c.both, COLOURS, strict=True):
        for count, style, name in ((2, "-", "horizontal"), (3, "--", "3D")):
            sizes_m = np.percentile(np.linalg.norm(each.enu_m[:, :count], axis=1), shares)
            axes.plot(sizes_m, shares, style, color=colour, lw=1.6, label=f"{each.label}, {name}")
    limit_m = max(min(1.5 * each.spatial.p95_m, 1.05 * each.spatial.max_m) for each in c.both)
    axes.set(xlim=(0, max(limit_m, 0.01)), ylim=(0, 101), yticks=(0, 25, 50, 75, 95))
    axes.set(xlabel="Scatter (m)" if c.truth is None else "Error (m)", ylabel="Epochs within (%)")
    legend_above(axes, columns=2)


def over_time(figure: Figure, each: Accuracy, colour: str) -> None:
    sigma_m = each.series.sigma_enu_m[each.rows]
    panels = figure.subplots(3, sharex=True, sharey=True)
    for axis, (axes, name) in enumerate(zip(panels, ("East", "North", "Up"), strict=True)):
        if each.series.tells("sigma_e_m"):
            when, band_m = line(each.time_ns, 2 * sigma_m[:, axis], most=600)
            axes.fill_between(when, -band_m, band_m, color=GREY, alpha=0.2, lw=0, label="±2 sigma")
        axes.axhline(0, color=GREY, lw=0.6)
        trace(axes, each.time_ns, each.enu_m[:, axis], color=colour, label=each.label)
        axes.set_ylabel(f"{name} (m)")
    # The first sigmas of a filter are huge; they must not flatten all that follows.
    usual_m = 2.4 * np.median(np.nan_to_num(sigma_m[:, 2]))
    limit_m = max(1.1 * abs(each.enu_m).max(), usual_m, 0.01)
    panels[0].set_ylim(-limit_m, limit_m)
    legend_above(panels[0])
    time_axis(panels[-1])


def by_age(axes: Axes, c: Comparison, study: AgeStudy) -> None:
    age_s, horizontal_m, spatial_m = np.array(study.steps).T
    axes.plot(age_s, spatial_m, "o-", color=BLUE, ms=4, label="3D", clip_on=False)
    axes.plot(age_s, horizontal_m, "s-", color=GREEN, ms=4, label="Horizontal", clip_on=False)
    axes.set(
        xlabel="Age of the corrections (s)", xlim=(0, None), ylim=(0, 1.15 * spatial_m.max() or 1)
    )
    axes.set_ylabel("RMS change (m)" if c.truth is None else "RMS error (m)")
    legend_above(axes)


def legend_above(axes: Axes, columns: int = 5) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)


def trace(axes: Axes, time_ns: Ints, values: Floats, *, color: str, label: str = "") -> None:
    marker = "." if len(time_ns) < 50 else ""
    axes.plot(*line(time_ns, values), color=color, label=label, lw=1, marker=marker)


def line(time_ns: Ints, values: Floats, most: int = 1600) -> tuple[np.ndarray, Floats]:
    """Few enough points for a page, with the peaks kept and the line broken at outages."""
    gap_ns = max(5 * interval_s(time_ns) * SECOND_NS, np.ptp(time_ns) / 200)
    gaps = np.flatnonzero(np.diff(time_ns) > gap_ns)
    keep = np.unique(np.concatenate([extremes(values, most), gaps, gaps + 1]))
    breaks = np.searchsorted(keep, gaps + 1)
    when_ns = np.insert(time_ns[keep], breaks, time_ns[gaps])
    return dates(when_ns), np.insert(values[keep], breaks, np.nan)
