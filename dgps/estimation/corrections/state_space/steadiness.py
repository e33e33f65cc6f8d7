"""How much of a corrected range's error stays the same through a pass."""

from dgps.arrays import Floats

STEADY_BELOW_M = 0.4


def steady_share(ura_m: Floats) -> Floats:
    """Near 1 for a satellite that a service follows by its carrier; near 0 if it only guesses."""
    return 1 / (1 + (ura_m / STEADY_BELOW_M) ** 6)
