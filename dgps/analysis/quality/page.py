"""A site's report: its plots, and the page that holds them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dgps.analysis import plots
from dgps.analysis.quality import verdict
from dgps.analysis.quality.site import QualitySettings, Site, mean, multipath_of
from dgps.analysis.quality.tally import RING_DEG, RINGS, SECTORS, sky_grid
from dgps.analysis.report import Plot, render_report
from dgps.analysis.wording import duration, metres, percent
from dgps.arrays import Floats
from dgps.bands import BAND_OF
from dgps.geodesy import describe_position
from dgps.signals import SYSTEMS, satellite_name

MOST_GAPS = 20
_BAND_STYLES = "-", "--", ":", "-."


def render(site: Site, settings: QualitySettings, warnings: Sequence[str] = ()) -> bytes:
    longest = sorted(site.tally.gaps, key=lambda gap: -gap.duration_s)[:MOST_GAPS]
    orbits = *settings.nav, *settings.sp3
    return render_report(
        __package__,
        title=settings.title or f"Site quality: {site.station.name}".removesuffix(": "),
        verdict=verdict.verdict(site),
        tiles=_tiles(site),
        findings=verdict.findings(site),
        warnings=warnings,
        sections={"The sky": _plots(site)},
        inputs=[("Observations", path) for path in settings.files]
        + [("Orbits", path) for path in orbits],
        facts={name: value for name, value in _facts(site).items() if value},
        site=site,
        signals=verdict.signal_rows(site),
        gaps=sorted(longest),
        shown=verdict.shown,
    )


def _tiles(site: Site) -> list[tuple[str, str, str]]:
    gaps, rms_m = site.tally.gaps, site.multipath.rms_m
    return [
        ("Complete", percent(site.completeness), "of what the sky offered" * site.has_sky),
        ("Multipath", "-" if np.isnan(rms_m) else metres(rms_m), "RMS on the first band"),
        ("Slips", str(site.slips), f"{verdict.shown(site.slips_per_hour, 1)} a satellite and hour"),
        ("Gaps", str(len(gaps)), f"{duration(sum(gap.duration_s for gap in gaps))} in all"),
    ]


def _facts(site: Site) -> dict[str, str]:
    return {
        "Receiver": site.station.receiver_type,
        "Antenna": site.station.antenna_type,
        "Rough position": "" if site.ecef_m is None else describe_position(site.ecef_m),
        "Interval": f"{site.interval_s:g} s",
        "Elevation mask": f"{site.tally.mask_deg:g}°" * site.has_sky,
        "Never tracked, not counted": ", ".join(map(satellite_name, site.never_tracked)),
    }


def _plots(site: Site) -> Iterator[Plot]:
    if not site.has_sky:
        return
    has_strength = bool(np.isfinite(site.strength_dbhz).any())
    caption = "The zenith is in the centre. No satellite crossed the white parts."
    yield Plot("Obstructions", caption, _obstructions(site, has_strength))
    if np.isfinite(site.multipath.rms_m):
        sums = site.multipath
        rms_m = np.sqrt(sky_grid(mean(sums.squares_m2, sums.freedom)))
        figure, axes = _sky()
        top_m = max(3 * sums.rms_m, 1.0)
        _colour_bar(figure, _paint(axes, rms_m, "YlOrRd", 0, top_m), "Multipath, RMS (m)")
        yield Plot(
            "Multipath by direction",
            "Dark cells lie opposite a reflector, or behind leaves.",
            figure,
        )
    if has_strength:
        curves = {key: verdict.strength_by_ring_dbhz(each) for key, each in site.signals.items()}
        caption = "It should rise smoothly, by about 10 dB from the horizon to the zenith."
        yield Plot("Strength against elevation", caption, _by_elevation(curves, "Strength (dB-Hz)"))
    if np.isfinite(site.multipath.rms_m):
        curves = {}
        for key, each in site.signals.items():
            sums = multipath_of([each])
            by_ring = (sky_grid(part).sum(axis=1) for part in (sums.squares_m2, sums.freedom))
            curves[key] = np.sqrt(mean(*by_ring))
        figure = _by_elevation(curves, "Multipath, RMS (m)")
        figure.axes[0].set_ylim(0, None)
        yield Plot("Multipath against elevation", "At an open site it falls with height.", figure)


def _obstructions(site: Site, has_strength: bool) -> Figure:
    figure, axes = _sky()
    share = mean(site.seen, site.due)
    if has_strength:
        mesh = _paint(axes, site.strength_dbhz, "viridis_r", 25, 55)
        _colour_bar(figure, mesh, "Strength on the first band (dB-Hz)")
    else:
        _paint(axes, share, ListedColormap([plots.SKY]), 0, 1)
    blocked = np.where(share < verdict.BLOCKED_SHARE, 1.0, np.nan)
    _paint(axes, blocked, ListedColormap([plots.RED]), 0, 1)
    key = Patch(color=plots.RED, label="Blocked: satellites passed here and were mostly missed")
    figure.legend(handles=[key], loc="outside upper left")
    return figure


def _sky() -> tuple[Figure, Any]:
    figure = plots.new_figure(height_in=plots.TALL_IN + 0.4)
    axes = plots.sky_axes(figure)
    axes.set_axisbelow(False)
    return figure, axes


def _paint(axes: Any, grid: Floats, colours: Any, low: float, high: float) -> Any:
    azimuth_rad = np.linspace(0, 2 * np.pi, SECTORS + 1)
    zenith_deg = 90 - RING_DEG * np.arange(RINGS + 1)
    return axes.pcolormesh(
        azimuth_rad, zenith_deg, grid, cmap=colours, vmin=low, vmax=high, rasterized=True
    )


def _colour_bar(figure: Figure, mesh: Any, label: str) -> None:
    figure.colorbar(mesh, label=label, location="bottom", shrink=0.6, aspect=30)


def _by_elevation(curves: dict[tuple[int, int], Floats], label: str) -> Figure:
    """A colour for each system and a style for each band; of a band, its first signal."""
    figure = plots.new_figure(height_in=plots.TALL_IN)
    axes, drawn = figure.subplots(), set()
    for (system, signal), values in curves.items():
        band = int(BAND_OF[system, signal])
        if (system, band) not in drawn and 0 <= band < len(_BAND_STYLES):
            drawn.add((system, band))
            axes.plot(
                RING_DEG * (np.arange(RINGS) + 0.5),
                values,
                linestyle=_BAND_STYLES[band],
                marker="." if band == 0 else "",
                color=plots.SYSTEM_COLOURS[SYSTEMS[system]],
                label=verdict.signal_name(system, signal),
            )
    axes.set(xlim=(0, 90), xticks=range(0, 91, 15), xlabel="Elevation (°)", ylabel=label)
    plots.legend_above(axes)
    return figure
