"""The choices that a user has over a fix. Everything else follows from the noise model."""

from dataclasses import dataclass

from dgps.signals import SOLVED_SYSTEMS


@dataclass(frozen=True, kw_only=True)
class Options:
    systems: str = SOLVED_SYSTEMS
    mask_deg: float = 10.0
    smoothing: bool = True  # False: each epoch from its own code alone
    single_frequency: bool = False
    static: bool = False
    max_age_s: float = 60.0
    delay_s: float = 0.0  # hold the corrections back, to study the effect of their age
    fixing: bool = True  # False: the carrier's ambiguities stay real numbers
    integrity: bool = True  # False: use a base even if its ranges contradict its position
