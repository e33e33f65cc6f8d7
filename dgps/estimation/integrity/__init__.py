"""Do a receiver's ranges agree with each other, with its time tags and with its stated position?"""

from dgps.estimation.integrity.checks import BaseCheck, TimeTagCheck, contradiction
from dgps.estimation.integrity.monitor import FAULT_HOLD_S, Monitor
from dgps.estimation.integrity.verdict import Finding, Verdict

__all__ = [
    "FAULT_HOLD_S",
    "BaseCheck",
    "Finding",
    "Monitor",
    "TimeTagCheck",
    "Verdict",
    "contradiction",
]
