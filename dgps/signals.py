"""Systems, satellites and signals as small integers, so that they fit in arrays.

Both follow RINEX 3: satellite `E07` is 207, and signal `1C` is band 1, attribute C.
"""

import numpy as np
from numpy.typing import ArrayLike

from dgps.arguments import as_index
from dgps.arrays import Floats

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
MILLISECOND_M = SPEED_OF_LIGHT_M_PER_S / 1000

SYSTEMS = "GRECJSI"  # SBAS and NavIC are read and written, but take no part in a fix
SOLVED_SYSTEMS = "GRECJ"
SYSTEM_NAMES = dict(
    zip(SYSTEMS, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC"), strict=True)
)
GPS, GLONASS, GALILEO, BEIDOU, QZSS, SBAS, NAVIC = range(len(SYSTEMS))

SATELLITES_PER_SYSTEM = 100  # system = satellite // 100, number = satellite % 100
SATELLITE_COUNT = SATELLITES_PER_SYSTEM * len(SYSTEMS)
SIGNALS_PER_BAND = 32  # band = signal // 32
SIGNAL_COUNT = 10 * SIGNALS_PER_BAND
UNKNOWN_CHANNEL = -128  # a GLONASS frequency channel that nobody has told us yet

L1_HZ = 1575.42e6
_CARRIERS_MHZ = {
    GPS: {1: 1575.42, 2: 1227.6, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.6, 5: 1176.45, 6: 1278.75},
    SBAS: {1: 1575.42, 5: 1176.45},
    NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
CARRIER_HZ = 1e6 * np.array(  # [system, RINEX band]
    [[bands.get(band, np.nan) for band in range(10)] for bands in _CARRIERS_MHZ.values()]
)
CHANNEL_STEP_HZ = np.zeros_like(CARRIER_HZ)
CHANNEL_STEP_HZ[GLONASS, 1:3] = 562_500.0, 437_500.0  # GLONASS ICD 5.1, 3.3.1.1


def satellite_id(name: str) -> int:
    """`G05` -> 5. QZSS PRN 193 is `J01`, and SBAS PRN 120 is `S20`."""
    return SYSTEMS.index(name[0]) * SATELLITES_PER_SYSTEM + int(name[1:])


def satellite_name(satellite: int) -> str:
    satellite = as_index("satellite", satellite, SATELLITE_COUNT, "a number, such as 5 for G05")
    system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
    return f"{SYSTEMS[system]}{number:02d}"


def signal_id(code: str) -> int:
    """`1C` -> 35."""
    return int(code[0]) * SIGNALS_PER_BAND + ord(code[1]) - ord("@")


def signal_code(signal: int) -> str:
    signal = as_index("signal", signal, SIGNAL_COUNT, "a number, such as 35 for 1C")
    band, attribute = divmod(signal, SIGNALS_PER_BAND)
    return f"{band}{chr(ord('@') + attribute)}"


def frequency_hz(satellite: ArrayLike, signal: ArrayLike, glonass_channel: ArrayLike) -> Floats:
    """The carrier; NaN for a band that the system lacks or a GLONASS channel not yet known."""
    at = np.asarray(satellite) // SATELLITES_PER_SYSTEM, np.asarray(signal) // SIGNALS_PER_BAND
    step_hz = CHANNEL_STEP_HZ[at]
    unknown = (step_hz > 0) & np.equal(glonass_channel, UNKNOWN_CHANNEL)
    return np.where(unknown, np.nan, CARRIER_HZ[at] + step_hz * glonass_channel)


def is_beidou_geostationary(satellite: ArrayLike) -> np.ndarray:
    number = np.asarray(satellite) - BEIDOU * SATELLITES_PER_SYSTEM
    return np.asarray(((number >= 1) & (number <= 5)) | ((number >= 59) & (number <= 63)))
