"""What the filter estimates. Each method gives the key of one state in `kalman`.

    code  = gradient·position + code clock + receiver delay + errors + μ·ionosphere
    phase = gradient·position + carrier clock + λ·(ambiguity + wind-up) + errors − μ·ionosphere

A state that is too small to matter, such as the ionosphere over a short baseline, is not held.
"""

import cython

from dgps.bands import BAND_COUNT
from dgps.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM
from dgps.solutions import Source

if not cython.compiled:
    from dgps.estimation.filter.epoch import Epoch
    from dgps.estimation.filter.kalman import Kalman, Rows

SATELLITES = cython.declare(cython.int, SATELLITE_COUNT)
PER_SYSTEM = cython.declare(cython.int, SATELLITES_PER_SYSTEM)
BANDS = cython.declare(cython.int, BAND_COUNT)
CODE = cython.declare(cython.int, Source.CODE)
CARRIER = cython.declare(cython.int, Source.CARRIER)
KINDS = 13 + BAND_COUNT  # a key is kind·SATELLITES + number


@cython.final
@cython.cclass
class States:
    def __init__(self) -> None:
        self.kalman: Kalman = Kalman(KINDS * SATELLITES)

    @cython.ccall
    def position(self, axis: cython.int) -> cython.int:
        """Metres east, north or up from the epoch's first fix."""
        return axis

    @cython.ccall
    def velocity(self, axis: cython.int) -> cython.int:
        return 1 * SATELLITES + axis

    @cython.ccall
    def code_clock(self, clock: cython.int) -> cython.int:
        return 2 * SATELLITES + clock

    @cython.ccall
    def carrier_clock(self, clock: cython.int) -> cython.int:
        return 3 * SATELLITES + clock

    @cython.ccall
    def wind_up(self) -> cython.int:
        """In cycles: a turn of the antenna adds one to every phase."""
        return 3

    @cython.ccall
    def reflection(self) -> cython.int:
        """How long the weak codes are on average, in their sigmas: reflections only lengthen."""
        return 4

    @cython.ccall
    def code_offset(self, axis: cython.int) -> cython.int:
        """How far the site's reflections displace all that the codes say, in metres."""
        return 5 + axis

    @cython.ccall
    def frame(self, axis: cython.int) -> cython.int:
        """The orbits' frame less the base's, which shows where only the codes are corrected."""
        return 8 + axis

    @cython.ccall
    def base_clock(self) -> cython.int:
        """What is left of it in this epoch's range corrections."""
        return 11

    @cython.ccall
    def base_delay(self, satellite: cython.int) -> cython.int:
        """Of one system's range corrections."""
        return 12 + satellite // PER_SYSTEM

    @cython.ccall
    def correction_error(self, satellite: cython.int) -> cython.int:
        """What the base's smoothing and the baseline leave in a range correction."""
        return 11 * SATELLITES + satellite

    @cython.ccall
    def receiver_delay(
        self, satellite: cython.int, band: cython.int, source: cython.int
    ) -> cython.int:
        """Of all codes of one system and band; where corrected, less the base's."""
        corrected = 1 if source in (CODE, CARRIER) else 0
        return 4 * SATELLITES + (satellite // PER_SYSTEM * BANDS + band) * 2 + corrected

    @cython.ccall
    def troposphere(self, source: cython.int) -> cython.int:
        """At the zenith: what the model leaves, or the difference from the base."""
        return 5 * SATELLITES + (1 if source == CARRIER else 0)

    @cython.ccall
    def sky_ionosphere(self, source: cython.int) -> cython.int:
        """The model's error of scale over the whole sky, in sigmas."""
        return 6 * SATELLITES + (1 if source == CARRIER else 0)

    @cython.ccall
    def ionosphere(self, satellite: cython.int) -> cython.int:
        """Vertical, on L1."""
        return 7 * SATELLITES + satellite

    @cython.ccall
    def range_error(self, satellite: cython.int) -> cython.int:
        """What all bands share: orbit, clock, turbulence, and the carrier's multipath."""
        return 8 * SATELLITES + satellite

    @cython.ccall
    def path_error(self, satellite: cython.int) -> cython.int:
        """Turbulence and multipath, where the orbit's error is too steady to stand for them."""
        return 12 * SATELLITES + satellite

    @cython.ccall
    def clock_ageing(self, satellite: cython.int) -> cython.int:
        """How far the satellite's clock has wandered since its correction was made."""
        return 9 * SATELLITES + satellite

    @cython.ccall
    def ionosphere_ageing(self, satellite: cython.int) -> cython.int:
        return 10 * SATELLITES + satellite

    @cython.ccall
    def ambiguity(self, satellite: cython.int, band: cython.int) -> cython.int:
        """In cycles. Against a base, two of one kind of signal differ by a whole number."""
        return (13 + band) * SATELLITES + satellite

    @cython.ccall
    def is_receiver_delay(self, key: cython.int) -> cython.bint:
        return key // SATELLITES == 4

    @cython.ccall
    def holds_ambiguities(self) -> cython.bint:
        highest = 0
        for place in range(self.kalman.count):
            highest = max(highest, self.kalman.key[place])
        return highest >= self.ambiguity(0, 0)

    @cython.ccall
    def is_sound(self) -> cython.bint:
        """False if rounding has broken the covariance, as wild data can make it do."""
        sound: cython.bint = True
        for place in range(self.kalman.count):
            sound = sound and self.kalman.covariance(place, place) > 0
        return sound

    @cython.ccall
    def drop_clocks(self) -> None:
        """They are new at every epoch, so a receiver may step or steer them as it likes."""
        kalman = self.kalman
        for place in range(kalman.count - 1, -1, -1):
            if kalman.key[place] // SATELLITES in (2, 3) or kalman.key[place] == self.base_clock():
                kalman.drop(kalman.key[place])

    @cython.ccall
    def variance(self, key: cython.int) -> float:
        """0 for a state that is not held."""
        place = self.kalman.find(key)
        return self.kalman.covariance(place, place) if place >= 0 else 0.0

    @cython.ccall
    def position_m2(self) -> float:
        return self.variance(0) + self.variance(1) + self.variance(2)

    @cython.ccall
    def add_position(self, rows: Rows, epoch: Epoch, i: cython.int) -> None:
        for axis in range(3):
            rows.add(self.kalman.find(self.position(axis)), epoch.gradient[i, axis])

    @cython.ccall
    def add_errors(self, rows: Rows, epoch: Epoch, i: cython.int, dispersion: float) -> None:
        """The slow errors in a range. `dispersion` is μ for a code, and −μ for a phase."""
        kalman, satellite, source = self.kalman, epoch.satellite[i], epoch.source[i]
        slant = dispersion * epoch.obliquity[i]
        rows.add(kalman.find(self.sky_ionosphere(source)), dispersion * epoch.sky_m[i])
        rows.add(kalman.find(self.troposphere(source)), epoch.mapping[i])
        if kalman.find(self.frame(0)) >= 0 and source != CARRIER:
            for axis in range(3):
                rows.add(kalman.find(self.frame(axis)), epoch.gradient[i, axis])
        rows.add(kalman.find(self.ionosphere(satellite)), slant)
        rows.add(kalman.find(self.range_error(satellite)), 1.0)
        rows.add(kalman.find(self.path_error(satellite)), 1.0)
        rows.add(kalman.find(self.clock_ageing(satellite)), 1.0)
        rows.add(kalman.find(self.ionosphere_ageing(satellite)), slant)

    @cython.ccall
    def forget(self, satellite: cython.int) -> None:
        for kind in range(7, 13 + BANDS):
            self.kalman.drop(kind * SATELLITES + satellite)
