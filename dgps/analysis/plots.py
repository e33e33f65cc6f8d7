"""One look for every plot, and the two ways out of a figure: into a page, or into a file.

    with drawing():
        figure = new_figure()
        figure.subplots().plot(x, y, color=BLUE)
        save_figure(figure, path)

No pyplot: it keeps global state and may look for a display.
"""

import io
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dgps.analysis.accuracy import interval_s
from dgps.arrays import Floats, Ints
from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.gpstime import GPS_EPOCH, SECOND_NS

# Okabe and Ito's palette: distinct to colour-blind readers, and the first two also in grey print.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip
INK, GREY, RULE = "#1c2733", "#66727f", "#e1e5ea"
SYSTEM_COLOURS = dict(zip("GRECJ", (BLUE, RED, GREEN, PURPLE, SKY), strict=True))

FILE_FORMATS = (".png", ".svg", ".pdf")
TALL_IN = 4.3  # the height of a square plot with its legend

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,  # a $ in a file's name is not a formula
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(PALETTE)})",
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.4,
    **{f"{axis}tick.color": GREY for axis in "xy"},
    **{f"{axis}tick.labelsize": 9 for axis in "xy"},
    "savefig.dpi": 160,
    "svg.fonttype": "none",  # text stays text: smaller, and it can be searched
    "svg.hashsalt": "dgps",
    "timezone": "UTC",
}


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures inside this. A user's matplotlibrc has no say."""
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        yield


def new_figure(width_in: float = 4.6, height_in: float = 3.4) -> Figure:
    """At the default width, the labels can still be read on a phone."""
    return Figure(figsize=(width_in, height_in), layout="constrained")


def dates(time_ns: Ints) -> np.ndarray:
    """GPS time as the x values of a plot; `time_axis` labels them."""
    return np.asarray(np.datetime64(GPS_EPOCH, "ns") + time_ns.astype("timedelta64[ns]"))


def time_axis(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(  # type: ignore[no-untyped-call]
            locator,
            formats=formats,
            zero_formats=["%Y", "%b", "%d %b", *formats[2:3], *formats[4:]],
            show_offset=False,
        )
    )
    axes.set_xlabel("GPS time")


def extremes(values: Floats, most: int = 2000) -> Ints:
    """Indices that draw the same line with at most this many points: each stretch's two ends
    of range. A stretch that is all NaN keeps a NaN, and so stays a gap."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % width), constant_values=np.nan).reshape(-1, width)
    lowest = np.where(np.isnan(stretches), np.inf, stretches).argmin(axis=1)
    highest = np.where(np.isnan(stretches), -np.inf, stretches).argmax(axis=1)
    return np.unique(np.array([lowest, highest]) + width * np.arange(len(stretches)))


def figure_svg(figure: Figure, name: str) -> str:
    """An `<svg>` element to put in a page. `name`, unique on that page, prefixes its ids."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    svg = text.getvalue()
    svg = re.sub(
        r' (width|height|xmlns|xmlns:xlink)="[^"]*"', "", svg[svg.index("<svg") :], count=4
    )
    svg = re.sub(r"font-family: [^;\"]*", "font-family: inherit", svg)
    svg = re.sub(r"<style.*?</style>", "", svg, flags=re.DOTALL)  # it would apply to the whole page
    svg = re.sub(r'(?<=<g) id="[^"]*"|(?<=\n) +', "", svg)
    svg = svg.replace("<svg", '<svg stroke-linejoin="round"', 1)
    return re.sub(r'( id="|url\(#|href="#)', rf"\1{name}-", svg)


def save_figure(figure: Figure, path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """In the format that the extension names."""
    check_figure_path(path)
    with atomic_output(path, inputs) as file:
        figure.savefig(file, format=path.suffix.lower()[1:])


def check_figure_path(path: Path) -> None:
    """For a command to call before its long work."""
    if path.suffix.lower() not in FILE_FORMATS:
        raise ConfigError(f"{path}: a plot's name must end in {', '.join(FILE_FORMATS)}")


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2)


def sky_axes(figure: Figure) -> Any:
    """Polar axes that take the azimuth in radians and the angle from the zenith in degrees."""
    axes: Any = figure.add_subplot(projection="polar", theta_direction=-1, theta_offset=np.pi / 2)
    axes.set_thetagrids((0, 90, 180, 270), ("N", "E", "S", "W"))
    axes.set_rgrids((30, 60), ("60°", "30°"), angle=0)
    axes.set_ylim(0, 90)
    return axes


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
