"""RTKLIB's .pos (its manual, appendix B.1), in ECEF with GPS week and seconds."""

import numpy as np

from dgps.formats.tracks.encoder import TrackEncoder, gps_times, solved
from dgps.geodesy import enu_axes
from dgps.solutions import Mode, Solutions

CORRECTED_QUALITY = np.array([4, 2, 1])  # by Carrier: code, float and fixed
SINGLE_QUALITY = 5

_FRAME = "% frame     : "
_ROW = "%4d %10.3f" + " %14.4f" * 3 + " %3d %3d" + " %8.4f" * 6 + " %6.2f    0.0\n"


class PosEncoder(TrackEncoder):
    name = "RTKLIB .pos"
    header = (
        b"% program   : dgps\n"
        b"% Q is 1 for fixed, 2 for float, 4 for code DGPS and 5 for standalone\n"
        b"%  GPST              x-ecef(m)      y-ecef(m)      z-ecef(m)   Q  ns   sdx(m)   sdy(m)"
        b"   sdz(m)  sdxy(m)  sdyz(m)  sdzx(m) age(s)  ratio\n"
    )
    _frame = ""  # of the last row

    def encode(self, solutions: Solutions) -> bytes:
        solutions = solved(solutions)
        quality = CORRECTED_QUALITY[solutions.carrier]
        axes = enu_axes(solutions.ecef_m)
        covariance_m2 = axes.mT @ solutions.covariance_enu_m2 @ axes
        terms_m2 = covariance_m2[:, (0, 1, 2, 0, 1, 2), (0, 1, 2, 1, 2, 0)]
        columns = (
            *gps_times(solutions.time_ns),
            solutions.ecef_m,
            np.where(solutions.mode == Mode.DGPS, quality, SINGLE_QUALITY),
            solutions.used.sum(axis=1),
            np.sign(terms_m2) * np.sqrt(np.abs(terms_m2)),
            solutions.age_s,
        )
        rows = np.nan_to_num(np.column_stack(columns).round(4) + 0.0).tolist()  # no -0.0
        lines = []
        for row, frame in zip(rows, self.reference.frames(solutions), strict=True):
            if frame != self._frame:
                lines.append(f"{_FRAME}{frame}\n")
                self._frame = frame
            lines.append(_ROW % tuple(row))
        return "".join(lines).encode()

    def follow(self, *, rows: bool) -> None:
        self._frame = ""

    def is_row(self, line: bytes) -> bool:
        if line.startswith(_FRAME.encode()):
            return True
        return len(line.split()) == len(_ROW.split()) and line.endswith(b" 0.0")

    def recognises(self, start: bytes) -> bool:
        ours, theirs = self.header.splitlines(), start.splitlines()
        return theirs[:3:2] == ours[::2]  # the comment between them differs with the release
