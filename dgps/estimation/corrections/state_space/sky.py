"""What state-space corrections make of the sky, for a rover."""

from dataclasses import dataclass, fields, replace

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.atmosphere import obliquity
from dgps.estimation.corrections.state_space.ionosphere import Ionosphere
from dgps.estimation.model import View
from dgps.estimation.noise import NOISE
from dgps.orbits.states import SatelliteStates
from dgps.vtec import L1_M_PER_TECU

VTEC_SHARE = 0.2  # of its own value: what a thin shell of a few hundred terms cannot follow
VTEC_SKY_SHARE = 0.5  # of a ray's own error, what the whole sky has in common
UNSTATED_QUALITY_TECU = 3.0
STEADY_BELOW_M = 0.4


@dataclass(frozen=True, slots=True, eq=False)
class CorrectedSky:
    """In the shape of a rover's grid. A satellite with no correction has no state."""

    reason: Ints  # (epochs,)
    age_s: Floats  # (epochs, satellites) of the clock
    states: SatelliteStates  # with the code biases as group delays, and URA in the sigmas
    bias_m2: Floats  # (epochs, satellites, bands) the variance of those delays
    biased: Bools  # (epochs,): they are the stream's, not the broadcast ones
    ionosphere: Ionosphere | None

    def __getitem__(self, epochs: Bools) -> "CorrectedSky":
        if epochs.all():
            return self
        states = SatelliteStates(
            *(getattr(self.states, f.name)[epochs] for f in fields(self.states))
        )
        return CorrectedSky(
            self.reason[epochs],
            self.age_s[epochs],
            states,
            self.bias_m2[epochs],
            self.biased[epochs],
            self.ionosphere[epochs] if self.ionosphere else None,
        )

    @property
    def extent(self) -> Ints:
        """(epochs,): a bit for each slow message in use. They may come minutes after the clocks."""
        return 2 * self.biased + self._measured

    @property
    def own_share(self) -> Floats:
        """A measured ionosphere has about the right scale: its error differs from ray to ray."""
        return np.where(self._measured, 1.0, NOISE.own_share)

    @property
    def sky_share(self) -> Floats:
        return np.where(self._measured, VTEC_SKY_SHARE, 1.0)

    @property
    def _measured(self) -> Bools:
        return self.ionosphere.alive if self.ionosphere else np.zeros(len(self.reason), bool)

    def refine(self, view: View, ecef_m: Floats, time_ns: Ints) -> View:
        """With the stream's ionosphere."""
        if self.ionosphere is None:
            return view
        delay_m = self.ionosphere.delay_m(ecef_m, view.toward_enu, time_ns)
        alive = self.ionosphere.alive[:, None]
        return replace(view, ionosphere_m=np.where(alive, delay_m, view.ionosphere_m))

    def narrow(self, broadcast_sigma_m: Floats, view: View) -> Floats:
        """The sigma of the ionosphere on L1, given that of the broadcast model."""
        if self.ionosphere is None:
            return broadcast_sigma_m
        quality_tecu = self.ionosphere.quality_tecu[:, None]
        vertical_m = L1_M_PER_TECU * np.where(quality_tecu > 0, quality_tecu, UNSTATED_QUALITY_TECU)
        sigma_m = np.hypot(
            vertical_m * obliquity(view.elevation_rad), VTEC_SHARE * view.ionosphere_m
        )
        return np.where(self.ionosphere.alive[:, None], sigma_m, broadcast_sigma_m)


def steady_share(ura_m: Floats) -> Floats:
    """How much of a corrected range's error stays the same through a pass.

    Near 1 for a satellite that a service follows by its carrier; near 0 if it only guesses.
    """
    return 1 / (1 + (ura_m / STEADY_BELOW_M) ** 6)
