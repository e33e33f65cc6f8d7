"""The picture of a comparison: the difference, what a straight line leaves, and the deviations."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from dgps.analysis import plots
from dgps.analysis.timing.common_view import Comparison
from dgps.analysis.timing.stability import deviations, fit_frequency, steps_ns
from dgps.arrays import Floats, Ints


def plot_comparison(
    comparison: Comparison, title: str, path: Path, inputs: Iterable[Path | None]
) -> None:
    time_ns, difference_ns = comparison.time_ns, comparison.difference_ns
    continuous_ns = difference_ns - steps_ns(time_ns, difference_ns)
    frequency, rest_ns = fit_frequency(time_ns, continuous_ns)
    stability = deviations(time_ns, continuous_ns)
    with plots.drawing():
        figure = plots.new_figure(10, 6.6)
        figure.suptitle(title)
        (whole, rest), (allan, time) = figure.subplots(2, 2)
        _over_time(whole, time_ns, difference_ns, comparison.sigma_ns)
        whole.set_title("Clock A − clock B, ±1σ")
        _over_time(rest, time_ns, rest_ns, comparison.sigma_ns)
        rest.set_title(f"Less steps and frequency offset ({frequency:+.2e})")
        for axes, values, name in (
            (allan, stability.allan, "Allan deviation"),
            (time, stability.time_ns, "Time deviation (ns)"),
        ):
            if (values > 0).any():
                _log_log(axes, stability.tau_s[values > 0], values[values > 0])
            axes.set(title=name, xlabel="averaging time (s)")
        plots.save_figure(figure, path, inputs)


def _log_log(axes: Axes, tau_s: Floats, values: Floats) -> None:
    axes.loglog(tau_s, values, marker="o", markersize=4)
    decades = np.log10([values.min(), values.max()])
    axes.set_ylim(10 ** np.floor(decades[0] - 0.02), 10 ** np.ceil(decades[1] + 0.02))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def _over_time(axes: Axes, time_ns: Ints, values_ns: Floats, sigma_ns: Floats) -> None:
    scale, unit = (1e-3, "µs") if np.ptp(values_ns) > 1e4 else (1, "ns")
    shown = plots.extremes(values_ns)
    when, value, sigma = (
        plots.dates(time_ns[shown]),
        scale * values_ns[shown],
        scale * sigma_ns[shown],
    )
    axes.fill_between(when, value - sigma, value + sigma, color=plots.SKY, alpha=0.4, linewidth=0)
    axes.plot(when, value, color=plots.BLUE, linewidth=0.9)
    axes.set_ylabel(unit)
    plots.time_axis(axes)
