"""The report: one HTML file that needs no network and no script."""

import hashlib
import re
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from dgps.analysis.plots import drawing, figure_svg, new_figure
from dgps.arrays import known
from dgps.formats.tracks.reading import Track
from dgps.geodesy import describe_position
from dgps.signals import SYSTEM_NAMES
from dgps.terminal import printable
from rover.report import error_plots, sky_plots, summary
from rover.report.ageing import AgeStudy
from rover.report.comparison import Comparison, describe_span
from rover.report.findings import distance, findings, metres, percent
from rover.report.series import interval_s
from rover.report.settings import CompareSettings

_TALL_IN = 4.3


class _Plot(NamedTuple):
    title: str
    caption: str
    figure: Figure


def render(c: Comparison, ages: AgeStudy | None) -> bytes:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {
        "prose": _prose,
        "metres": metres,
        "percent": percent,
        "distance": distance,
    }
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    with drawing():
        sections = {
            heading: [
                (title, caption, Markup(figure_svg(figure, f"p{part}{number}")))
                for number, (title, caption, figure) in enumerate(plots)
            ]
            for part, (heading, plots) in enumerate(
                [("The errors", _error_plots(c)), ("Behind the fixes", _cause_plots(c, ages))]
            )
        }
    page = template.render(
        c=c,
        summary=summary,
        span=describe_span(c.epochs_ns),
        findings=findings(c),
        sections=sections,
        inputs=[(role, str(path), *_fingerprint(path)) for role, path in _inputs(c.settings)],
        facts=dict(_facts(c)),
        version=version("dgps"),
    )
    return page.encode()


def _prose(text: str) -> Markup:
    """A line never breaks between a number and its unit."""
    return escape(re.sub(r"(?<=\d) (?=%|(k?m|s)\b)", "\N{NO-BREAK SPACE}", text))


def _error_plots(c: Comparison) -> Iterator[_Plot]:
    error_plots.scatter((figure := new_figure(height_in=_TALL_IN)).subplots(), c)
    caption = "Each ellipse is centred on its solution's mean and holds 95 % of normal errors."
    yield _Plot("Horizontal scatter", caption, figure)
    error_plots.distribution((figure := new_figure(height_in=_TALL_IN)).subplots(), c)
    caption = "The share of epochs within a given distance. Further left is better."
    yield _Plot("Cumulative distribution", caption, figure)
    for each, colour in zip(c.both, error_plots.COLOURS, strict=True):
        error_plots.over_time(figure := new_figure(height_in=_TALL_IN), each, colour)
        caption = "Note the scale. "
        if each.series.tells("sigma_e_m"):
            caption += "The band is twice the reported sigma and should hold 95 % of the line."
        else:
            caption += "This file states no sigmas."
        yield _Plot(f"{each.label}: east, north and up over time", caption, figure)


def _cause_plots(c: Comparison, ages: AgeStudy | None) -> Iterator[_Plot]:
    series = c.dgps.series
    if any(each.series.tells("satellites") for each in c.both):
        sky_plots.geometry(figure := new_figure(height_in=_TALL_IN), c)
        caption = "Dilution of precision (DOP) is the factor from range error to position error."
        yield _Plot("Satellites and DOP", caption, figure)
    if (sample := series.sample) is not None:
        sky_plots.sky(figure := new_figure(height_in=_TALL_IN), sample)
        caption = "The rover's view, zenith in the centre. Pale or broken tracks are obstructed."
        yield _Plot("Sky plot", caption, figure)
        if known(sample.correction_m[sample.used]).any():
            sky_plots.corrections(figure := new_figure(height_in=_TALL_IN), sample)
            caption = "What was added to each range, less any constant offset between systems."
            yield _Plot("Corrections per satellite", caption, figure)
        sky_plots.residuals((figure := new_figure(height_in=_TALL_IN)).subplots(), sample)
        caption = "What each corrected range leaves after the fix: mostly multipath and noise."
        yield _Plot("Residuals against elevation", caption, figure)
    if series.corrected and series.tells("clock_m"):
        sky_plots.clock((figure := new_figure()).subplots(), series)
        caption = (
            "The rover's clock less the base's; 1 ns is 0.3 m. Drift and steps are normal. With "
            "RTCM 2.3 it is against the base's steered clock."
        )
        yield _Plot("Relative clock", caption, figure)
    if ages:
        error_plots.by_age((figure := new_figure()).subplots(), c, ages)
        caption = (
            f"The same corrections held back, as by a slow link. Scored on {len(ages.time_ns)} "
            f"epochs, {describe_span(ages.time_ns)}"
        )
        caption += ", against the undelayed fixes." if c.truth is None else "."
        yield _Plot("Error against correction age", caption, figure)


def _inputs(settings: CompareSettings) -> Iterator[tuple[str, Path]]:
    if settings.solves:
        yield from (("Rover", path) for path in settings.rover)
    else:
        yield from zip(("First solution", "Second solution"), settings.rover, strict=True)
    for role, paths in (
        ("Base", settings.base),
        ("Corrections", settings.corrections),
        ("Ephemerides", settings.nav),
        ("Precise products", filter(None, [*settings.sp3, settings.antex])),
        ("Truth", filter(None, [settings.truth])),
    ):
        yield from ((role, path) for path in paths)


def _fingerprint(path: Path) -> tuple[int, str]:
    if not path.is_file():
        return 0, ""
    with path.open("rb") as file:
        return path.stat().st_size, hashlib.file_digest(file, "sha256").hexdigest()


def _facts(c: Comparison) -> Iterator[tuple[str, str]]:
    settings = c.settings
    if isinstance(c.truth, Track):
        yield (
            "Truth",
            f"a track that covers {len(c.dgps.rows)} of {len(c.dgps.series.time_ns)} fixes",
        )
    elif c.truth is None:
        yield "Truth", "none: each solution is measured from its own mean"
    else:
        yield "Truth", describe_position(c.truth)
    if not isinstance(c.truth, Track) and not c.is_travel:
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
