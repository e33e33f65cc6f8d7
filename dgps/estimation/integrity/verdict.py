"""What the monitor finds, and its words for it."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dgps.arrays import Bools, Floats, Ints

LEAP_SECONDS = range(10, 20)  # GPS time less UTC, since 1994


class Finding(IntEnum):
    SOUND = 0
    DOUBTFUL = 1  # the base's own fix has lain beyond its usual error for some time
    GROSS = 2  # so far beyond that a rover is better off alone
    TIME_TAGS = 3


@dataclass(slots=True, eq=False)
class Verdict:
    finding: Ints  # (epochs,) a Finding
    faulty: Bools  # (epochs, satellites) do not use
    offset_enu_m: Floats  # (epochs, 3) the base's own fix less the stated position; NaN if none
    tag_error_s: Floats  # (epochs,) the time tags less GPS time, where they are found wrong

    @property
    def healthy(self) -> Bools:
        """(epochs,)"""
        sound: Bools = self.finding == Finding.SOUND
        return sound

    def waive(self) -> None:
        """Condemn nothing. The offsets stay, for the record."""
        self.finding[:], self.faulty[:] = Finding.SOUND, False

    def alarm(self) -> str:
        """For a person: the last epoch that is not healthy. Empty if there is none."""
        unhealthy = np.flatnonzero(~self.healthy)
        return self.describe(int(unhealthy[-1])) if len(unhealthy) else ""

    def describe(self, epoch: int) -> str:
        if self.finding[epoch] == Finding.TIME_TAGS:
            return describe_time_tags("base", self.tag_error_s[epoch])
        east_m, north_m, up_m = (round(each) for each in np.nan_to_num(self.offset_enu_m[epoch]))
        return (
            f"the base's own fix is {math.hypot(east_m, north_m, up_m):.0f} m from its stated "
            f"position ({east_m:+} east, {north_m:+} north, {up_m:+} up)"
        )


def describe_time_tags(receiver: str, error_s: float) -> str:
    text = (
        f"the {receiver}'s ranges do not fit its time tags, which are {abs(error_s):.1f} s "
        f"{'ahead of' if error_s > 0 else 'behind'} GPS time"
    )
    whole_s = round(abs(error_s))
    if whole_s in LEAP_SECONDS and abs(abs(error_s) - whole_s) < 0.2:
        text += ", as when one time scale is taken for another"
    return text
