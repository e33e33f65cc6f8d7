"""The bands that a fix uses, in order, and which of a band's signals is preferred."""

import numpy as np

from dgps.signals import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SIGNAL_COUNT,
    SYSTEMS,
    signal_id,
)

# The RINEX band, then its attributes from best to worst. Signals that every satellite of the
# system sends come first, so that one receiver delay serves them all.
PRIORITIES = {
    GPS: ("1CWPYLXSMN", "2WPYDLXSCMN", "5QXI"),
    GLONASS: ("1CP", "2CP", "3QXI"),
    GALILEO: ("1CXBZA", "5QXI", "7QXI", "8QXI", "6CXBZA"),
    BEIDOU: ("2IXQ", "6IXQA", "7IXQDZP", "5PXD", "1PXD"),
    QZSS: ("1CELXSZ", "2LXS", "5QXIPZD"),
}
BAND_COUNT = max(map(len, PRIORITIES.values()))
UNUSED = -1

BAND_OF = np.full((len(SYSTEMS), SIGNAL_COUNT), UNUSED)  # [system, signal] -> 0 for the first band
RANK_OF = np.zeros_like(BAND_OF)  # [system, signal] -> 0 for the best of its band
MAIN_SIGNAL = np.zeros((len(SYSTEMS), BAND_COUNT), int)  # [system, band] -> its best signal
for _system, _bands in PRIORITIES.items():
    for _band, (_digit, *_attributes) in enumerate(map(list, _bands)):
        _signals = [signal_id(_digit + attribute) for attribute in _attributes]
        BAND_OF[_system, _signals] = _band
        RANK_OF[_system, _signals] = range(len(_signals))
        MAIN_SIGNAL[_system, _band] = _signals[0]
