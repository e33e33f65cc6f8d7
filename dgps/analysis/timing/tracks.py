"""Readings as CGGTTS tracks: a straight line through each satellite's 13 minutes."""

import numpy as np

from dgps.analysis.timing.readings import Signals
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


def fit_tracks(readings: np.ndarray, signals: Signals) -> np.ndarray:
    """Rows of TRACK for the scheduled tracks that the readings cover."""
    time_ns = readings["time_ns"]
    interval_s = float(np.median(np.diff(np.unique(time_ns)))) / SECOND_NS
    least = max(LEAST_SHARE * TRACK_S / interval_s, 3)
    tracks = [np.empty(0, TRACK)]
    for start_ns in schedule_ns(int(time_ns[0]), int(time_ns[-1])).tolist():
        during = readings[
            slice(*np.searchsorted(time_ns, (start_ns, start_ns + TRACK_S * SECOND_NS)))
        ]
        satellites, counts = np.unique(during["satellite"], return_counts=True)
        for satellite in satellites[counts >= least]:
            tracks.append(_fit(during[during["satellite"] == satellite], start_ns, interval_s))
    fitted = np.concatenate(tracks)
    fitted["signal"] = track_signal(signals)
    return fitted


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
