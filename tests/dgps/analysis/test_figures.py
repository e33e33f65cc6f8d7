import io

import numpy as np
import pytest

from dgps.analysis.figures import plot_errors, plot_scatter, plot_sky, plot_track
from dgps.errors import DgpsError
from dgps.estimation.merging import solve_in_step
from dgps.estimation.rover import Rover
from dgps.geodesy import ecef_to_enu_m, enu_to_ecef_m
from dgps.navigation import Navigation
from dgps.simulation import Receiver, Sky, simulate
from dgps.solutions import Solutions

SITE = Receiver("SITE")


@pytest.fixture(scope="module")
def fixes():
    return Solutions.concatenate([*solve_in_step(Rover(Navigation()), simulate(Sky(), SITE, 30))])


def test_the_errors_are_drawn_against_a_point_or_other_solutions(fixes):
    below_m = enu_to_ecef_m((0, 0, -7), SITE.ecef_m)
    up = plot_errors(fixes, tuple(below_m)).axes[2].lines[-1]
    assert up.get_ydata() == pytest.approx(ecef_to_enu_m(fixes.ecef_m, below_m)[:, 2])
    assert not np.any(plot_errors(fixes, fixes).axes[2].lines[-1].get_ydata())


def test_each_figure_can_be_saved_by_its_caller(fixes):
    scatter = plot_scatter({"Before": fixes[:15], "After": fixes[15:]}, SITE.ecef_m)
    legend = [text.get_text() for text in scatter.axes[0].get_legend().texts]
    assert legend == ["Before", "After", "Truth"]
    for figure in scatter, plot_track(fixes), plot_sky(fixes):
        figure.savefig(file := io.BytesIO(), format="png", dpi=30)
        assert file.getvalue().startswith(b"\x89PNG")


def test_nothing_to_draw_and_a_truth_in_degrees_are_refused(fixes):
    with pytest.raises(DgpsError, match="no epoch has a fix"):
        plot_track(Solutions.unsolved(fixes.time_ns, fixes.satellites))
    for plot, wrong in (plot_track, "track.csv"), (plot_sky, None), (plot_scatter, {}):
        with pytest.raises(DgpsError):
            plot(wrong)
    with pytest.raises(DgpsError, match="share no epoch"):
        plot_errors(fixes[:10], fixes[20:])
    with pytest.raises(DgpsError, match="not latitude"):
        plot_scatter(fixes, (52.0, 4.4, 50.0))
