"""Readings as CGGTTS tracks: a straight line through each satellite's 13 minutes."""

import numpy as np

from dgps.analysis.timing.readings import READING, Signals
from dgps.formats.cggtts import TRACK, TRACK_S, schedule_ns
from dgps.gpstime import SECOND_NS
from dgps.signals import signal_code

LEAST_SHARE = 0.9  # of a track's time that its readings must cover
# CGGTTS 2E: by system, the code of a track on the first band and of an ionosphere-free one,
# and the system's name in the header.
_NAMES = (
    ("L1C", "L3P", "GPS"),
    ("L1C", "L3P", "GLO"),
    ("E1", "L3E", "GAL"),
    ("B1i", "L3B", "BDS"),
    ("L1C", "L3Q", "QZS"),
)
_DELAY_NAMES = (
    {"1": "C1", "1P": "P1", "2": "C2", "2P": "P2", "5": "L5"},
    {"1": "C1", "1P": "P1", "2": "C2", "2P": "P2", "3": "L3"},
    {"1": "E1", "5": "E5a", "6": "E6", "7": "E5b", "8": "E5"},
    {"2": "B1", "7": "B2", "6": "B3", "5": "B2a", "1": "B1C"},
    {"1": "C1", "2": "C2", "5": "L5"},
)


def track_signal(signals: Signals) -> str:
    """The FRC column."""
    single, combined, _ = _NAMES[signals.system]
    if len(signals.signals) > 1:
        return combined
    return "L1P" if _delay_name(signals.system, signals.signals[0]) == "P1" else single


def delay_labels(signals: Signals) -> list[str]:
    """As INT DLY names them: `GPS P1`."""
    system = signals.system
    return [f"{_NAMES[system][2]} {_delay_name(system, each)}" for each in signals.signals]


def _delay_name(system: int, signal: int) -> str:
    band, attribute = signal_code(signal)[0], signal_code(signal)[1]
    return _DELAY_NAMES[system].get(band + "P" * (attribute in "WPYD"), _DELAY_NAMES[system][band])


class TrackFitter:
    """Takes stretches of readings in order, and holds only those of the tracks still open."""

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._held = np.empty(0, READING)
        self._tracks = [np.empty(0, TRACK)]
        self._done_ns = 0  # the tracks that start by then have been fitted
        self._interval_s = 0.0

    def add(self, readings: np.ndarray) -> None:
        self._held = np.concatenate([self._held, readings])
        if len(steps_ns := np.diff(np.unique(self._held["time_ns"]))):
            self._interval_s = float(np.median(steps_ns)) / SECOND_NS
        self._fit_until(int(readings["time_ns"][-1]) - TRACK_S * SECOND_NS)

    def finish(self) -> np.ndarray:
        """Rows of TRACK for the scheduled tracks that the readings cover."""
        if len(self._held):
            self._fit_until(int(self._held["time_ns"][-1]))
        fitted = np.concatenate(self._tracks)
        fitted["signal"] = track_signal(self._signals)
        return fitted

    def _fit_until(self, last_start_ns: int) -> None:
        if not self._interval_s:
            return
        held, time_ns = self._held, self._held["time_ns"]
        least = max(LEAST_SHARE * TRACK_S / self._interval_s, 3)
        starts_ns = schedule_ns(int(time_ns[0]), int(time_ns[-1]))
        for start_ns in starts_ns[
            (starts_ns > self._done_ns) & (starts_ns <= last_start_ns)
        ].tolist():
            during = held[
                slice(*np.searchsorted(time_ns, (start_ns, start_ns + TRACK_S * SECOND_NS)))
            ]
            satellites, counts = np.unique(during["satellite"], return_counts=True)
            for satellite in satellites[counts >= least]:
                own = during[during["satellite"] == satellite]
                self._tracks.append(_fit(own, start_ns, self._interval_s))
        self._held, self._done_ns = held[time_ns > last_start_ns], last_start_ns


def _fit(readings: np.ndarray, start_ns: int, interval_s: float) -> np.ndarray:
    from_middle_s = (readings["time_ns"] - start_ns) / SECOND_NS - TRACK_S / 2
    middle = readings[np.argmin(np.abs(from_middle_s))]
    clock_ns = readings["clock_ns"] - readings["steps_ns"] + middle["steps_ns"]
    series = {
        "clock_ns": clock_ns,
        "to_satellite_ns": clock_ns - readings["satellite_clock_ns"],
        **{name: readings[name] for name in ("troposphere_ns", "ionosphere_ns", "measured_ns")},
    }
    track = np.zeros(1, TRACK)
    centred_s = from_middle_s - from_middle_s.mean()
    scatter_ns = {}
    for name, values in series.items():
        slope = centred_s @ (values - values.mean()) / (centred_s @ centred_s)
        track[name], track[f"{name}_per_s"] = values.mean() - slope * from_middle_s.mean(), slope
        scatter_ns[name] = np.std(values - slope * centred_s)
    track["scatter_ns"], track["measured_scatter_ns"] = (
        scatter_ns["clock_ns"],
        scatter_ns["measured_ns"],
    )
    for name in ("satellite", "elevation_deg", "azimuth_deg", "iod", "glonass_channel"):
        track[name] = middle[name]
    track["time_ns"], track["length_s"] = start_ns, min(len(readings) * interval_s, TRACK_S)
    return track
