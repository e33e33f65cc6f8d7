"""What the Keplerian messages have in common."""

from collections.abc import Mapping
from dataclasses import fields
from math import pi
from typing import Any

from dgps.ephemeris import KeplerEphemeris
from dgps.gpstime import SECOND_NS, WEEK_NS, resolve_ns

ANGLE_RAD = pi * 2**-31
RATE_RAD_PER_S = pi * 2**-43

_NAMES = {field.name for field in fields(KeplerEphemeris)}
_URA_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**n for n in range(4, 14)))


def ura_m(index: int) -> float:
    """The nominal value of an accuracy index (IS-GPS-200, 20.3.3.3.1.3)."""
    return _URA_M[min(index, 15)]


def sisa_m(index: int) -> float:
    """Galileo OS SIS ICD, 5.1.12; negative when there is no prediction."""
    if index > 125:
        return -1.0
    # The step is 1 cm at first, and 2, 4 and 16 cm from indices 50, 75 and 100.
    return max(index, 2 * index - 50, 4 * index - 200, 16 * index - 1400) / 100


def kepler(values: Mapping[str, Any], sent_ns: int, behind_gps_ns: int = 0) -> KeplerEphemeris:
    """From fields named as the ephemeris names them, with `toe_s` and `toc_s` in the week."""
    return KeplerEphemeris(
        toe_ns=resolve_ns(values["toe_s"] * SECOND_NS + behind_gps_ns, WEEK_NS, sent_ns),
        toc_ns=resolve_ns(values["toc_s"] * SECOND_NS + behind_gps_ns, WEEK_NS, sent_ns),
        transmit_ns=sent_ns,
        **{name: value for name, value in values.items() if name in _NAMES},
    )
