"""A comparison's report: its plots, and the page that holds them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dgps.analysis import figures
from dgps.analysis.accuracy import Series, interval_s
from dgps.analysis.plots import TALL_IN, new_figure
from dgps.analysis.report import Plot, render_report, short_names
from dgps.analysis.wording import describe_span, distance, duration, metres, percent
from dgps.geodesy import describe_position
from dgps.signals import SYSTEM_NAMES
from rover.report import plots, summary
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison
from rover.report.findings import findings
from rover.report.settings import CompareSettings


def render(c: Comparison, ages: AgeStudy | None) -> bytes:
    inputs, rows = list(_inputs(c.settings)), summary.tabulated(c)
    names = short_names(path for _, path in inputs)
    return render_report(
        __package__,
        title=c.settings.title or ("Track report" if c.is_travel else "Position accuracy report"),
        verdict=summary.verdict(c),
        tiles=_tiles(c),
        findings=findings(c),
        warnings=c.warnings,
        sections={
            "The track": _track_plots(c),
            "The differences"
            if c.is_travel
            else "The errors"
            if c.truth is not None
            else "The scatter": _error_plots(c),
            "Behind the fixes": _cause_plots(c, ages),
        },
        inputs=inputs,
        facts=dict(_facts(c)),
        c=c,
        rows=list(zip(rows, figures.colours(rows), strict=True)),
        dimensions=summary.DIMENSIONS,
        command=c.settings.command_parts(lambda path: names.get(path, path.name)),
    )


def _tiles(c: Comparison) -> list[tuple[str, str, str]]:
    def tile(name: str, values: list[str]) -> tuple[str, str, str]:
        return name, values[-1], f"{c.single.label.lower()}: {values[0]}" if c.single else ""

    available = tile("Availability", [percent(c.availability(each)) for each in c.pair])
    if not c.is_travel:
        what = "scatter" if c.truth is None else "error"
        return [
            tile(f"3D RMS {what}", [metres(each.spatial.rms_m) for each in c.pair]),
            tile("Horizontal, 95 %", [metres(each.horizontal.p95_m) for each in c.pair]),
            tile("Vertical, 95 %", [metres(each.vertical.p95_m) for each in c.pair]),
            available,
        ]
    sigma_m = np.median(np.linalg.norm(c.dgps.series.sigma_enu_m[:, :2], axis=1))
    return [
        ("Distance", distance(c.length_m), ""),
        ("Duration", duration(summary.span_s(c)), ""),
        ("Stated sigma", "-" if np.isnan(sigma_m) else metres(sigma_m), "horizontal, the median"),
        available,
    ]


def _track_plots(c: Comparison) -> Iterator[Plot]:
    if c.is_travel or isinstance(c.truth, Series) or not c.single:
        caption = "Seen from above, with north at the top. Each fix has the colour of its kind."
        yield Plot("Route", caption, figures.plot_track(c.dgps.series))
        heights = figures.plot_height({each.label: each.series for each in c.pair})
        yield Plot("Height", "Sea level lies up to 100 m from the ellipsoid.", heights)


def _error_plots(c: Comparison) -> Iterator[Plot]:
    truth = c.dgps.series if c.is_travel else c.truth
    if not (rows := summary.tabulated(c)):
        return
    fixes = {each.label: each.series for each in rows}
    if not c.is_travel:
        caption = "Each ellipse is centred on its solution's mean and holds 95 % of normal errors."
        yield Plot("Horizontal scatter", caption, figures.plot_scatter(fixes, truth))
    caption = "The share of epochs within a given distance. Each grid line is ten times the last."
    yield Plot("Cumulative distribution", caption, figures.plot_distribution(fixes, truth))
    for each in rows if c.single else [c.dgps]:
        title = f"{each.label} less {c.dgps.label}" if c.is_travel else each.label
        caption = "Note the scale. "
        if each.series.tells("sigma_e_m"):
            caption += "The band is twice the reported sigma and should hold 95 % of the line."
        else:
            caption += "This file states no sigmas."
        figure = figures.plot_errors({each.label: each.series}, truth)
        yield Plot(f"{title}, over time", caption, figure)


def _cause_plots(c: Comparison, ages: AgeStudy | None) -> Iterator[Plot]:
    series = c.dgps.series
    if any(each.series.tells("satellites") for each in c.pair):
        plots.geometry(figure := new_figure(height_in=TALL_IN), c)
        caption = "Dilution of precision (DOP) is the factor from range error to position error."
        yield Plot("Satellites and DOP", caption, figure)
    if (sample := series.sample) is not None:
        caption = "The rover's view, zenith in the centre. Pale or broken passes are obstructed."
        yield Plot("Sky plot", caption, figures.plot_sky(sample))
        if np.isfinite(sample.correction_m[sample.used]).any():
            plots.corrections(figure := new_figure(height_in=TALL_IN), sample)
            caption = "What was added to each range, less any constant offset between systems."
            yield Plot("Corrections per satellite", caption, figure)
        plots.residuals((figure := new_figure(height_in=TALL_IN)).subplots(), sample)
        caption = "What each corrected range leaves after the fix: mostly multipath and noise."
        yield Plot("Residuals against elevation", caption, figure)
    if series.corrected and series.tells("clock_m"):
        plots.clock((figure := new_figure()).subplots(), series)
        caption = (
            "The rover's clock less the base's; 1 ns is 0.3 m. Drift and steps are normal. With "
            "RTCM 2.3 it is against the base's steered clock."
        )
        yield Plot("Relative clock", caption, figure)
    if ages:
        plots.by_age((figure := new_figure()).subplots(), c, ages)
        caption = (
            f"The same corrections held back, as by a slow link. Scored on {len(ages.time_ns)} "
            f"epochs, {describe_span(*ages.time_ns[[0, -1]])}"
        )
        caption += ", against the undelayed fixes." if c.measures != "accuracy" else "."
        yield Plot("Error against correction age", caption, figure)


def _inputs(settings: CompareSettings) -> Iterator[tuple[str, Path]]:
    if settings.solves:
        yield from (("Rover", path) for path in settings.rover)
    else:
        yield from (("Solution", path) for path in settings.rover)
    for role, paths in (
        ("Base", settings.base),
        ("Corrections", settings.corrections),
        ("Ephemerides", settings.nav),
        ("Precise products", filter(None, [*settings.sp3, settings.antex])),
        ("Truth", filter(None, [settings.truth])),
    ):
        yield from ((role, path) for path in paths)


def _facts(c: Comparison) -> Iterator[tuple[str, str]]:
    settings = c.settings
    if isinstance(c.truth, Series):
        yield (
            "Truth",
            f"a track that covers {len(c.dgps.rows)} of {len(c.dgps.series.time_ns)} fixes",
        )
    elif c.truth is None:
        yield (
            "Truth",
            "none" if c.is_travel else "none: each solution is measured from its own mean",
        )
    else:
        yield "Truth", describe_position(c.truth)
    if not isinstance(c.truth, Series) and not c.is_travel:
        yield f"{c.dgps.label} mean", describe_position(c.dgps.series.ecef_m.mean(axis=0))
    if c.base_ecef_m is not None:
        source = "as given" if settings.base_ecef else "from the base's own file"
        yield "Base antenna", f"{describe_position(c.base_ecef_m)}, {source}"
    yield "Interval", f"{interval_s(c.epochs_ns):.3g} s"
    if settings.solves:
        yield "Systems allowed", ", ".join(SYSTEM_NAMES[letter] for letter in settings.systems)
        yield "Elevation mask", f"{settings.mask:g}°"
        yield "Bands", "the first only" if settings.single_frequency else "all"
        yield "Measurements", "code and carrier phase" if settings.smoothing else "code alone"
        yield "Motion", "known to stand still" if settings.static else "free to move"
        yield "Oldest correction", f"{settings.max_age:g} s"
