"""Antenna calibrations: where the phase centre lies, and how it wanders with the direction."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.bands import MAIN_SIGNAL
from dgps.signals import SATELLITES_PER_SYSTEM, frequency_hz

NO_RADOME = "NONE"
NEAREST_NAMES = 3


@dataclass(frozen=True, eq=False)
class Antenna:
    """One calibration. The first axis of each array is its frequencies."""

    name: str
    system: Ints
    frequency_hz: Floats
    offset_m: Floats  # (…, 3): east, north, up; for a satellite x, y, z of its body
    angles_deg: Floats  # (angles,) evenly spaced from the zenith, or a satellite's nadir
    pattern_m: Floats  # (…, azimuths, angles), from north round to north again

    @cached_property
    def serving(self) -> Ints:
        """[system, band]: the nearest frequency, and of equals the system's own."""
        system = np.arange(len(MAIN_SIGNAL))[:, None]
        wanted_hz = np.nan_to_num(frequency_hz(system * SATELLITES_PER_SYSTEM, MAIN_SIGNAL, 0))
        apart_hz = abs(wanted_hz[..., None] - self.frequency_hz)
        nearest: Ints = (apart_hz + (system[..., None] != self.system)).argmin(axis=-1)
        return nearest

    def clock_offset_m(self, satellite: int) -> Floats:
        """A satellite's offset for the ionosphere-free combination, to which IGS clocks refer."""
        system = satellite // SATELLITES_PER_SYSTEM
        first_m, second_m = self.offset_m[self.serving[system, :2]]
        first_hz2, second_hz2 = frequency_hz(satellite, MAIN_SIGNAL[system, :2], 0) ** 2
        return np.asarray((first_hz2 * first_m - second_hz2 * second_m) / (first_hz2 - second_hz2))

    def variation_m(self, frequency: Ints, azimuth_deg: Floats, angle_deg: Floats) -> Floats:
        """The pattern, interpolated; past its edge, the edge's value. The arguments broadcast."""
        _, azimuths, angles = self.pattern_m.shape
        row, down = _between(azimuth_deg % 360 / 360 * (azimuths - 1), azimuths)
        first_deg, step_deg = self.angles_deg[0], self.angles_deg[1] - self.angles_deg[0]
        column, across = _between((angle_deg - first_deg) / step_deg, angles)

        def along_m(row: Ints) -> Floats:
            near_m = self.pattern_m[frequency, row, column]
            far_m: Floats = self.pattern_m[frequency, row, column + 1]
            return across * far_m + (1 - across) * near_m

        return (1 - down) * along_m(row) + down * along_m(row + 1)


def _between(place: Floats, count: int) -> tuple[Ints, Floats]:
    """The node below, and the share of the way to the next."""
    place = np.fmin(np.fmax(place, 0), count - 1)  # NaN becomes 0
    node = np.minimum(place.astype(np.int64), count - 2)
    return node, place - node


@dataclass(frozen=True)
class SatelliteEntry:
    from_ns: int
    until_ns: int
    read: Callable[[], Antenna]


@dataclass(frozen=True)
class Catalogue:
    """The antennas of a file, each read only when it is asked for."""

    name: str
    receivers: Mapping[str, Callable[[], Antenna]]  # by `type_name`
    satellites: Mapping[int, Sequence[SatelliteEntry]]

    def receiver(self, antenna_type: str) -> Antenna | None:
        """With that radome, or else with none, as the IGS does for an uncalibrated one."""
        name = type_name(antenna_type)
        read = self.receivers.get(name) or self.receivers.get(f"{name.split()[0]} {NO_RADOME}")
        return read() if read else None

    def nearest(self, antenna_type: str) -> list[str]:
        import difflib  # only a mistake pays for it

        return difflib.get_close_matches(type_name(antenna_type), self.receivers, NEAREST_NAMES, 0)

    def satellite(self, satellite: int, time_ns: int) -> Antenna | None:
        """A number passes from one spacecraft to the next, so it takes a time to name one."""
        for entry in self.satellites.get(satellite, ()):
            if entry.from_ns <= time_ns <= entry.until_ns:
                return entry.read()
        return None


def type_name(antenna_type: str) -> str:
    """`TRM59800.00 SCIS`, from the IGS's 20 columns or from what a person types."""
    text = antenna_type.upper().strip()
    words = text.split() or ["?"]
    if len(words) == 1 and len(text) == 20:  # a long model leaves no blank before its radome
        words = [text[:16], text[16:]]
    if len(words) == 1 or len(words[-1]) != len(NO_RADOME):
        words.append(NO_RADOME)
    return f"{'_'.join(words[:-1])} {words[-1]}"
