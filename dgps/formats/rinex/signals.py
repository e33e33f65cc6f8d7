"""Which signal and quantity each column of an observation file holds."""

from dataclasses import dataclass

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.rinex.header import Header
from dgps.signals import signal_id

QUANTITIES = "CLDS"  # code, phase, Doppler, strength

# RINEX 2 names only the band. These are the signals that receivers of its time tracked.
_CIVIL_2 = {
    "G": {"1": "1C", "2": "2X", "5": "5X", "A": "1C", "B": "1X", "C": "2X"},
    "R": {"1": "1C", "2": "2C", "3": "3X", "A": "1C", "D": "2C"},
    "E": {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    "C": {"1": "2I", "2": "2I", "6": "6I", "7": "7I"},
    "J": {"1": "1C", "2": "2X", "5": "5X", "6": "6X", "A": "1C", "B": "1X", "C": "2X"},
    "S": {"1": "1C", "5": "5X", "A": "1C"},
    "I": {"5": "5A", "9": "9A"},
}
_PRECISE_2 = {"G": {"1": "1W", "2": "2W"}, "R": {"1": "1P", "2": "2P"}}


@dataclass(frozen=True)
class Layout:
    """The columns of one system. Column -1 stands for a quantity that the file lacks."""

    signals: Ints  # (signals,)
    columns: Ints  # (4, signals) in the order of QUANTITIES
    scales: Floats  # (types,) divide by these
    # RINEX 2 has one phase for two codes. It goes with the first signal of such a pair, or with
    # the second where only that has a code.
    shared: list[tuple[int, int]]

    @classmethod
    def of(cls, header: Header, system: str) -> "Layout":
        key = system if header.version >= 3 else ""
        types = header.types.get(key, [])
        columns: dict[str, list[int]] = {}
        for column, name in enumerate(types):
            code = _code_3(header, system, name) if key else _code_2(system, name, types)
            if code:
                quantity = QUANTITIES.index(name[0].replace("P", "C"))
                columns.setdefault(code, [-1] * 4)[quantity] = column
        phased = [max(found[1:]) >= 0 for found in columns.values()]
        shared = [
            (first, second)
            for first, a in enumerate(columns)
            for second, b in enumerate(columns)
            if not key and a[0] == b[0] and phased[first] and not phased[second]
        ]
        every = header.scales.get((key, ""), 1)
        return cls(
            np.array([signal_id(code) for code in columns], np.int64),
            np.array(list(columns.values()), np.int64).reshape(-1, 4).T,
            np.array([header.scales.get((key, name), every) for name in types], float),
            shared,
        )


def _code_3(header: Header, system: str, name: str) -> str | None:
    if len(name) != 3 or name[0] not in QUANTITIES:
        return None  # a channel number or an ionosphere delay
    band, attribute = name[1], name[2]
    if not ("1" <= band <= "9" and "A" <= attribute <= "Z"):
        return None
    old_b1 = attribute in "IQ" or (attribute == "X" and header.version < 3.03)
    if system == "C" and band == "1" and old_b1:  # RINEX 3.02 alone called B1I band 1
        band = "2"
    return band + attribute


def _code_2(system: str, name: str, types: list[str]) -> str | None:
    if len(name) != 2 or name[0] not in QUANTITIES + "P":
        return None
    quantity, band = name[0], name[1]
    civil, precise = _CIVIL_2[system].get(band), _PRECISE_2.get(system, {}).get(band)
    if quantity == "C":
        return civil
    if quantity == "P":
        return precise or (None if f"C{band}" in types else civil)
    prefers_precise = band == "2" or "C1" not in types or "LA" in types
    return (precise if prefers_precise and f"P{band}" in types else None) or civil
