"""Draws comparison.png: python docs/images/comparison.py PAIRS/zegveld_delft_35km"""

import json
import sys
from pathlib import Path

from dgps.analysis.figures import draw_distribution, draw_scatter
from dgps.analysis.plots import GREY, drawing, new_figure
from dgps.settings.shared import Systems
from rover.report.comparison import compare
from rover.report.settings import CompareSettings
from rover.report.summary import verdict

CAPTION = (
    "Zegveld corrected from Delft, 35 km away; GPS, a day at 30 s, 1 January 2021.\n"
    "Data: AGRS.NL (Kadaster and TU Delft; ZEGV by TU Delft for Deltares), collected by "
    "nav-solutions."
)

folder = Path(sys.argv[1])
case = json.loads((folder / "case.json").read_text())
comparison = compare(
    CompareSettings(
        rover=(folder / case["rover"],),
        base=(folder / case["base"],),
        nav=tuple(folder / name for name in case["nav"]),
        systems=Systems(case["systems"]),
        base_ecef=tuple(case["base_ecef"]),
        truth_ecef=tuple(case["truth_ecef"]),
    )
)
with drawing():
    figure = new_figure(8.4, 4.7)
    left, right = figure.subplots(1, 2)
    draw_scatter(left, comparison.ladder, "Truth")
    draw_distribution(right, comparison.ladder)
    figure.suptitle(verdict(comparison), x=0.01, ha="left", weight="bold")
    figure.supxlabel(CAPTION, x=0.01, ha="left", size=8, color=GREY)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
