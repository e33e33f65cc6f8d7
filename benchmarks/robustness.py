"""Bad links, cold starts and slips put into three real recordings. The tests run samples of it."""

import sys
from pathlib import Path

import numpy as np
from measuring import head, line

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests import disturbances as harm
from tests.pairs import FUJISAWA, NAGOYA, STROMLO, Pair, pair

NAMES = NAGOYA, STROMLO, FUJISAWA
SETTLED_S, STARTS = 150, 20


def recording(name: str) -> Pair:
    """Five minutes. Stromlo's logs hold their ephemerides, which are given beforehand."""
    return pair(name).between(0, 300)


def links() -> None:
    print("\nFloat: the largest distance from the undisturbed track, m")
    titles = "a fifth lost", "rates differ", "three satellites", "45 s outage", "2 s after it"
    head("pair", *titles, "step past max_age", "sigma grows by")
    line("limit", 0.1, 0.1, 0.1, 0.3, 0.1, 0.3, "over 1")
    for name in NAMES:
        both, back_s = recording(name), SETTLED_S + harm.OUTAGE_S
        clean = both.solve(fixing=False)
        spans = [
            (harm.frames_lost(both, SETTLED_S), SETTLED_S, np.inf),
            (harm.rates_differ(both, SETTLED_S), SETTLED_S, np.inf),
            (harm.three_satellites(both, SETTLED_S, clean), SETTLED_S + 1, np.inf),
            (harm.outage(both, SETTLED_S), SETTLED_S, back_s),
            (harm.outage(both, SETTLED_S), back_s + 2, np.inf),
        ]
        worst_m = [harm.worst_apart_m(both, clean, h.solve(fixing=False), *s) for h, *s in spans]
        coasting = harm.past_max_age(both, clean, SETTLED_S, 60, fixing=False)
        line(name, *worst_m, coasting.step_m, coasting.sigma_growth)


def starts() -> None:
    print(f"\nSeconds to a right fix, from {STARTS} cold starts and after a 45 s outage")
    head("pair", "median (limit 3)", "longest", "after the outage (limit 2)")
    for name in NAMES:
        last_s = len(pair(name).time_ns) - 40
        parts = [pair(name).between(s, s + 40) for s in np.linspace(0, last_s, STARTS).round()]
        waits_s = [harm.seconds_to_fix(part, part.solve()) for part in parts]
        both = recording(name)
        resumed = harm.outage(both, SETTLED_S).solve()
        again_s = harm.seconds_to_fix(both, resumed, SETTLED_S + harm.OUTAGE_S)
        line(name, f"{np.median(waits_s):g}", f"{max(waits_s):g}", f"{again_s:g}")


def slips() -> None:
    print("\nAn unflagged slip on each satellite in turn: the worst fixed epoch, m (limit 0.1)")
    kinds = [(cycles, band) for cycles in (1, 0.5) for band in (None, 1)]
    titles = [f"{cycles} on {'L1' if band else 'all bands'}" for cycles, band in kinds]
    head("pair", "satellites", "no slip", *titles)
    for name in NAMES:
        both = pair(name).between(100, 160)
        clean = both.solve()
        satellites, worst_m = clean.satellites[clean.used[30]], []
        for kind in kinds:
            slipped = (harm.slipped(both, "rover", each, 30, *kind) for each in satellites)
            worst_m.append(max(harm.worst_fixed_m(both, each.solve()) for each in slipped))
        line(name, str(len(satellites)), harm.worst_fixed_m(both, clean), *worst_m)


if __name__ == "__main__":
    for table in (links, starts, slips):
        table()
