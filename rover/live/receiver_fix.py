"""A receiver that is sent the corrections solves too. Whose fix is passed on, its or ours?"""

import logging
import math
from collections import deque

from dgps.estimation.corrections.matched import SAME_EPOCH_NS
from dgps.gpstime import SECOND_NS
from dgps.solutions import Solutions
from rover.quality import Quality

SILENT_NS, SILENT_TURNS = 3 * SECOND_NS, 3  # a source this far behind the other has stopped

log = logging.getLogger(__name__)


class FixChoice:
    """The receiver leads while we have no fix, or its own is corrected and no worse than ours.

    Each epoch is passed on once, from whichever leads when it comes.
    """

    def __init__(self) -> None:
        self.receiver_leads = False
        self._latest = {False: (-math.inf, Quality.NONE), True: (-math.inf, Quality.NONE)}
        self._passed_ns = {False: 0, True: 0}  # both by `from_receiver`
        self._turns: deque[bool] = deque(maxlen=SILENT_TURNS)

    def admit(self, fixes: Solutions, *, from_receiver: bool) -> Solutions | None:
        """Those of these epochs that are to be passed on."""
        last_ns = fixes.time_ns.item(-1)
        if last_ns < self._latest[from_receiver][0]:  # time has gone back: forget the other
            self._latest[not from_receiver] = -math.inf, Quality.NONE
            self._passed_ns = {False: 0, True: 0}
        self._latest[from_receiver] = last_ns, Quality.of(fixes)
        self._turns.append(from_receiver)
        # A leader that has just lost still gives the epoch that the other has already held back.
        overtaken = self._latest[not from_receiver][0] >= last_ns - SAME_EPOCH_NS
        owed = overtaken and from_receiver == self.receiver_leads
        self._choose()
        fresh = fixes.time_ns > self._passed_ns[not from_receiver] + SAME_EPOCH_NS
        if not ((owed or from_receiver == self.receiver_leads) and fresh.any()):
            return None
        self._passed_ns[from_receiver] = last_ns
        return fixes[fresh]

    def _choose(self) -> None:
        (our_ns, ours), (their_ns, theirs) = self._latest[False], self._latest[True]
        if abs(their_ns - our_ns) > SILENT_NS and len(set(self._turns)) == 1:
            leads = their_ns > our_ns
        else:
            leads = theirs > ours or theirs == ours >= Quality.DGPS
        if leads != self.receiver_leads:
            log.info("passing on %s fix", "the receiver's own" if leads else "our own")
        self.receiver_leads = leads
