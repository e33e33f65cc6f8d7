"""Draws comparison.png: python docs/images/comparison.py PAIRS/fujisawa_kinematic_5km"""

import json
import sys
from dataclasses import replace
from pathlib import Path

from dgps.analysis.figures import draw_distribution, draw_scatter
from dgps.analysis.plots import GREY, drawing, new_figure
from dgps.analysis.wording import metres
from rover.report.comparison import compare
from rover.report.settings import CompareSettings

CAPTION = (
    "A moving rover 5 km from its base, for six minutes at 1 Hz. The truth is RTKLIB's fixed "
    "solution, good to about 5 cm.\n"
    "Data: Rui Hirokawa, cssrlib-data (MIT licence); base from GEONET, Geospatial Information "
    "Authority of Japan."
)

folder = Path(sys.argv[1])
case = json.loads((folder / "case.json").read_text())
comparison = compare(
    CompareSettings(
        rover=(folder / case["rover"],),
        base=(folder / case["base"],),
        nav=tuple(folder / name for name in case["nav"]),
        base_ecef=tuple(case["base_ecef"]),
        truth=folder / case["truth_file"],
    )
)
ladder = comparison.ladder
with drawing():
    figure = new_figure(8.4, 4.7)
    left, right = figure.subplots(1, 2)
    draw_scatter(left, ladder, "Truth")
    draw_distribution(
        right,
        [replace(each, label=f"{each.label}, {metres(each.spatial.rms_m)}") for each in ladder],
    )
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.2)
    title = "One recording solved four ways: horizontal errors, and 3D errors with their RMS"
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    figure.supxlabel(CAPTION, x=0.01, ha="left", size=8, color=GREY)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
