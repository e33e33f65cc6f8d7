"""Two real RTCM 3 logs, 70 m apart, that run through the turn of a GPS week."""

import math
from types import SimpleNamespace

from tests.support import case


def stromlo():
    folder, facts = case("pairs/stromlo_rtcm3_70m")
    files = {"base": folder / facts["base"], "rover": folder / facts["rover"]}
    return SimpleNamespace(**facts | files, at_base=("--base-ecef", *facts["base_ecef"]))


def position_m(row):
    return [float(row[key]) for key in ("x_m", "y_m", "z_m")]


def rms_m(rows, truth_ecef_m):
    squares = [math.dist(position_m(row), truth_ecef_m) ** 2 for row in rows]
    return math.sqrt(sum(squares) / len(squares))
