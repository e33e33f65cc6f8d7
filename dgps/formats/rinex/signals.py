"""Which signal and quantity each column of an observation file holds."""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.formats.rinex.header import Header
from dgps.observations import HALF_CYCLE
from dgps.signals import SYSTEMS, signal_id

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


class Layouts(NamedTuple):
    """The columns of every system, as arrays for compiled code. A slot is one of its signals."""

    types: Ints  # (systems,) how many columns; −1 for a system that is not wanted
    scale: Floats  # (systems, types) divide by these; 0 for a column that we do not use
    signals: Ints  # (systems,) how many slots
    signal: Ints  # (systems, slots)
    column: Ints  # (systems, slots, 4) in the order of QUANTITIES; −1 if the file lacks it
    partner: Ints  # (systems, slots) in RINEX 2, the slot that it shares one phase with, or −1
    halved: Ints  # (systems, slots) HALF_CYCLE where RINEX 2's wavelength factor reverses that bit

    @classmethod
    def of(cls, header: Header, systems: str) -> "Layouts":
        shape = len(SYSTEMS), max(1, *map(len, header.types.values()))
        layouts = cls(
            types=np.full(len(SYSTEMS), -1),
            scale=np.zeros(shape),
            signals=np.zeros(len(SYSTEMS), np.int64),
            signal=np.zeros(shape, np.int64),
            column=np.full((*shape, len(QUANTITIES)), -1),
            partner=np.full(shape, -1),
            halved=np.zeros(shape, np.int64),
        )
        for letter in systems:
            layouts._add(header, letter)
        return layouts

    def _add(self, header: Header, letter: str) -> None:
        system, key = SYSTEMS.index(letter), letter if header.version >= 3 else ""
        types = header.types.get(key, [])
        slots: dict[str, int] = {}
        for column, name in enumerate(types):
            if code := _code_3(header, letter, name) if key else _code_2(letter, name, types):
                slot = slots.setdefault(code, len(slots))
                self.column[system, slot, QUANTITIES.index(name[0].replace("P", "C"))] = column
                every = header.scales.get((key, ""), 1)
                self.scale[system, column] = header.scales.get((key, name), every)
        self.types[system], self.signals[system] = len(types), len(slots)
        phased = self.column[system, :, 1:].max(axis=1) >= 0
        for code, slot in slots.items():
            self.signal[system, slot] = signal_id(code)
            if letter == "G" and code[0] in "12" and header.half_wavelength[int(code[0]) - 1]:
                self.halved[system, slot] = HALF_CYCLE
            bare = [n for other, n in slots.items() if other[0] == code[0] and not phased[n]]
            if not key and phased[slot] and bare and self.partner[system, bare[0]] < 0:
                self.partner[system, [slot, bare[0]]] = bare[0], slot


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
