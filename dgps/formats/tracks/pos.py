"""RTKLIB's .pos (its manual, appendix B.1), in ECEF with GPS week and seconds."""

import numpy as np

from dgps.formats.tracks.encoder import TrackEncoder, solved
from dgps.geodesy import enu_axes
from dgps.gpstime import MILLISECOND_NS, WEEK_NS
from dgps.solutions import Mode, Solutions

DGPS_QUALITY, SINGLE_QUALITY = 4, 5

_ROW = "%4d %10.3f" + " %14.4f" * 3 + " %3d %3d" + " %8.4f" * 6 + " %6.2f    0.0\n"


class PosEncoder(TrackEncoder):
    name = "RTKLIB .pos"
    header = (
        b"% program   : dgps\n"
        b"% Q is 4 for DGPS and 5 for standalone; ns counts satellites\n"
        b"%  GPST              x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns   sdx(m)   sdy(m)"
        b"   sdz(m)  sdxy(m)  sdyz(m)  sdzx(m) age(s)  ratio\n"
    )

    def encode(self, solutions: Solutions) -> bytes:
        solutions = solved(solutions)
        time_ms = (solutions.time_ns + MILLISECOND_NS // 2) // MILLISECOND_NS
        week, tow_ms = np.divmod(time_ms, WEEK_NS // MILLISECOND_NS)
        axes = enu_axes(solutions.ecef_m)
        covariance_m2 = axes.mT @ solutions.covariance_enu_m2 @ axes
        terms_m2 = covariance_m2[:, (0, 1, 2, 0, 1, 2), (0, 1, 2, 1, 2, 0)]
        columns = (
            week,
            tow_ms / 1000,
            solutions.ecef_m,
            np.where(solutions.mode == Mode.DGPS, DGPS_QUALITY, SINGLE_QUALITY),
            solutions.used.sum(axis=1),
            np.sign(terms_m2) * np.sqrt(np.abs(terms_m2)),
            solutions.age_s,
        )
        rows = np.nan_to_num(np.column_stack(columns)).tolist()
        return "".join(_ROW % tuple(row) for row in rows).encode()

    def is_row(self, line: bytes) -> bool:
        return len(line.split()) == len(_ROW.split()) and line.endswith(b" 0.0")
