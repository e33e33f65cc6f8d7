"""The two families share their records, and differ in numbering and in the width of ids."""

from enum import Enum, auto
from functools import cache
from typing import NamedTuple

from dgps.formats.bits import Layout
from dgps.formats.rtcm3.frames import IGS_SSR
from dgps.formats.rtcm3.msm import signal_table
from dgps.signals import BEIDOU, GALILEO, GLONASS, GPS, QZSS


class Kind(Enum):
    ORBIT = auto()
    CLOCK = auto()
    COMBINED = auto()
    HIGH_RATE = auto()
    BIAS = auto()
    URA = auto()


class Form(NamedTuple):
    """Field widths in bits."""

    time: int = 20
    satellites: int = 6
    slot: int = 6
    toe: int = 0
    iod: int = 8
    has_source: bool = True  # IOD SSR, provider and solution: the drafts before 2011 lack them


IGS_FORM = Form()
RTCM_FORMS = {  # the first that fits a message's length is taken
    GPS: (Form(), Form(has_source=False)),
    GLONASS: (Form(time=17, slot=5),),
    GALILEO: (Form(iod=10),),
    QZSS: (Form(slot=4), Form(slot=4, satellites=4)),  # the second is JAXA's
    BEIDOU: (Form(toe=10),),
}
_RTCM_KINDS = (Kind.ORBIT, Kind.CLOCK, Kind.BIAS, Kind.COMBINED, Kind.URA, Kind.HIGH_RATE)
RTCM_MESSAGES = {
    first + n: (system, kind)
    for system, first in {GPS: 1057, GLONASS: 1063, GALILEO: 1240, QZSS: 1246, BEIDOU: 1258}.items()
    for n, kind in enumerate(_RTCM_KINDS)
}
_IGS_KINDS = {
    1: Kind.ORBIT, 2: Kind.CLOCK, 3: Kind.COMBINED, 4: Kind.HIGH_RATE, 5: Kind.BIAS, 7: Kind.URA,
}  # fmt: skip
IGS_SUBTYPES = {
    first + n: (system, kind)
    for system, first in {GPS: 20, GLONASS: 40, GALILEO: 60, QZSS: 80, BEIDOU: 100}.items()
    for n, kind in _IGS_KINDS.items()
}
RTCM_VTEC, IGS_VTEC = 1264, 201
NUMBERS = {*RTCM_MESSAGES, RTCM_VTEC, IGS_SSR}
INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)

ORBIT = Layout(
    ("radial", "s22", 1e-4), ("along", "s20", 4e-4), ("across", "s20", 4e-4),
    ("radial_rate", "s21", 1e-6), ("along_rate", "s19", 4e-6), ("across_rate", "s19", 4e-6),
)  # fmt: skip
CLOCK = Layout(("c0", "s22", 1e-4), ("c1", "s21", 1e-6), ("c2", "s27", 2e-8))
HIGH_RATE = Layout(("c0", "s22", 1e-4))
BIAS = Layout(("signal", "u5"), ("bias", "s14", 0.01))
VTEC_QUALITY = Layout(("quality", "u9", 0.05))
VTEC_HEIGHT = Layout(("height", "u8", 10_000.0))
VTEC_TERM = Layout(("term", "s16", 0.005))
URA_M = [(3 ** (n >> 3) * (1 + (n & 7) / 4) - 1) / 1000 for n in range(64)]  # DF389; 0: unknown

SIGNALS = {  # both families agree wherever both define an id
    GPS: signal_table(
        "0=1C 1=1P 2=1W 3=1S 4=1L 5=2C 6=2D 7=2S 8=2L 9=2X 10=2P 11=2W 14=5I 15=5Q 16=5X"
        " 17=1S 18=1L 19=1X"
    ),
    GLONASS: signal_table("0=1C 1=1P 2=2C 3=2P"),
    GALILEO: signal_table(
        "0=1A 1=1B 2=1C 3=1X 4=1Z 5=5I 6=5Q 7=5X 8=7I 9=7Q 10=7X 11=8I 12=8Q 13=8X"
        " 14=6A 15=6B 16=6C 17=6X 18=6Z"
    ),
    QZSS: signal_table("0=1C 1=1S 2=1L 3=2S 4=2L 5=2X 6=5I 7=5Q 8=5X 9=6S 10=6L 11=6X 12=1X"),
    BEIDOU: signal_table(
        "0=2I 1=2Q 2=2X 3=6I 4=6Q 5=6X 6=7I 7=7Q 8=7X 9=1D 10=1P 11=1X 12=5D 13=5P 14=5X"
    ),
}


@cache
def header(form: Form, kind: Kind | None, *, igs: bool) -> Layout:
    """What follows the message number, or the subtype. The kind is None for VTEC."""
    datum = [("", "u1")] * (kind in (Kind.ORBIT, Kind.COMBINED))
    source = [("iod_ssr", "u4"), ("provider", "u16"), ("solution", "u4")]
    source = source + datum if igs else datum + source
    return Layout(
        ("time_s", f"u{form.time}"), ("interval", "u4"), ("more", "u1"),
        *(source if form.has_source else [("", "u5")]),
        *[("satellites", f"u{form.satellites}")] * (kind is not None),
    )  # fmt: skip


def harmonics(degree: int, order: int, first_order: int) -> list[tuple[int, int]]:
    """(n, m) in the order sent. Cosine terms start at order 0, and sine terms at 1."""
    return [(n, m) for m in range(first_order, order + 1) for n in range(m, degree + 1)]
