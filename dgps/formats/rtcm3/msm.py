"""What reading and writing Multiple Signal Messages share (RTCM 10403.3, 3.5.12)."""

from typing import NamedTuple

import numpy as np

from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    NAVIC,
    QZSS,
    SATELLITES_PER_SYSTEM,
    SBAS,
    SYSTEMS,
    signal_id,
)

FIRST_NUMBER = {  # message number = this + level
    GPS: 1070, GLONASS: 1080, GALILEO: 1090, SBAS: 1100, QZSS: 1110, BEIDOU: 1120, NAVIC: 1130,
}  # fmt: skip
SATELLITE_MASK_BIT, SIGNAL_MASK_BIT, HEADER_BITS = 73, 137, 169
GLONASS_DAY_SHIFT = 27  # the day of the week stands above the milliseconds of the day
MAX_CELLS = 64
NO_RANGE_MS = 255
CHANNEL_OFFSET = 7  # GLONASS channels −7..6 travel as 0..13
LAST_CHANNEL = 6
NO_CHANNEL = 15  # as it travels
ROUGH_STEPS_PER_MS = 1024
FINE_RATE_M_PER_S = 0.0001

# The satellite that the first bit of the mask stands for. SBAS starts at PRN 120.
FIRST_SATELLITE = SATELLITES_PER_SYSTEM * np.arange(len(SYSTEMS)) + 1
FIRST_SATELLITE[SBAS] += 19

_SIGNAL_IDS = {
    GPS: "2=1C 3=1P 4=1W 8=2C 9=2P 10=2W 15=2S 16=2L 17=2X 22=5I 23=5Q 24=5X 30=1S 31=1L 32=1X",
    GLONASS: "2=1C 3=1P 8=2C 9=2P",
    GALILEO: "2=1C 3=1A 4=1B 5=1X 6=1Z 8=6C 9=6A 10=6B 11=6X 12=6Z 14=7I 15=7Q 16=7X"
    " 18=8I 19=8Q 20=8X 22=5I 23=5Q 24=5X",
    BEIDOU: "2=2I 3=2Q 4=2X 8=6I 9=6Q 10=6X 14=7I 15=7Q 16=7X 22=5D 23=5P 24=5X 25=7D"
    " 30=1D 31=1P 32=1X",
    QZSS: "2=1C 3=1E 9=6S 10=6L 11=6X 15=2S 16=2L 17=2X 22=5I 23=5Q 24=5X 30=1S 31=1L 32=1X",
    SBAS: "2=1C 22=5I 23=5Q 24=5X",
    NAVIC: "22=5A",
}


def signal_table(text: str) -> dict[int, int]:
    """`2=1C 3=1P` as a map from a message's signal ids to ours."""
    return {int(pair[:-3]): signal_id(pair[-2:]) for pair in text.split()}


SIGNALS = np.array(  # [system, bit of the signal mask]; 0 where no signal is defined
    [
        [table.get(bit + 1, 0) for bit in range(32)]
        for table in (signal_table(_SIGNAL_IDS[system]) for system in range(len(SYSTEMS)))
    ]
)


class Level(NamedTuple):
    """Field widths in bits, in the order sent; 0 for a field that the level lacks."""

    whole_ms: int
    info: int
    fraction: int
    rough_rate: int
    code: int
    phase: int
    lock: int
    half_cycle: int
    cn0: int
    fine_rate: int

    @property
    def satellite_bits(self) -> int:
        return sum(self[:4])

    @property
    def cell_bits(self) -> int:
        return sum(self[4:])

    @property
    def code_unit_ms(self) -> float:
        return 2.0 ** (-9 - self.code)

    @property
    def phase_unit_ms(self) -> float:
        return 2.0 ** (-7 - self.phase)

    @property
    def cn0_unit_dbhz(self) -> float:
        return 2.0 ** (6 - self.cn0)


LEVELS = {
    4: Level(8, 0, 10, 0, 15, 22, 4, 1, 6, 0),
    5: Level(8, 4, 10, 14, 15, 22, 4, 1, 6, 15),
    6: Level(8, 0, 10, 0, 20, 24, 10, 1, 10, 0),
    7: Level(8, 4, 10, 14, 20, 24, 10, 1, 10, 15),
}

# The least lock time that each indicator stands for, by its width, and one more to end the last.
_steps = np.arange(706)
_doublings = np.maximum(_steps // 32 - 1, 0)
LOCK_MS = {
    4: np.array([0, *(32 << np.arange(16))]),  # DF402
    10: (_steps - 32 * _doublings) << _doublings,  # DF407
}
