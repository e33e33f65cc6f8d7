"""A receiver's clock as each satellite reads it: observed minus predicted at a known position."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dgps.analysis.timing.stability import steps_ns
from dgps.arrays import Floats, known, zeroed
from dgps.bands import BAND_OF, PRIORITIES
from dgps.estimation.corrections.base import Base, Corrections
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.observations import Observations
from dgps.orbits.precise import relativity_s
from dgps.signals import (
    GPS,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SIGNALS_PER_BAND,
    SPEED_OF_LIGHT_M_PER_S,
    SYSTEM_NAMES,
    SYSTEMS,
    signal_code,
    signal_id,
)

NS_PER_M = SECOND_NS / SPEED_OF_LIGHT_M_PER_S
EPOCH_GRID_NS = 50 * MILLISECOND_NS  # a time tag strays from its round instant by a few ms
STRETCH_EPOCHS = 3000  # readings come in stretches of this many, so that memory stays flat
USUAL_SHARE = 0.6  # a signal on fewer of the ranges than this would cost too many satellites

# One row a satellite and epoch. `clock_ns` is the receiver's clock minus the system's time.
READING = np.dtype(
    [(name, np.int64) for name in ("time_ns", "satellite", "arc")]
    + [(name, float) for name in ("clock_ns", "carrier_ns", "steps_ns", "satellite_clock_ns")]
    + [(name, float) for name in ("elevation_deg", "azimuth_deg", "iod", "glonass_channel")]
    + [(name, float) for name in ("troposphere_ns", "ionosphere_ns", "measured_ns")]
)

Census = Counter[tuple[int, int]]  # ranges, by system and signal


@dataclass(frozen=True)
class Signals:
    """A receiver has its own delay for each system and signal, so one choice serves throughout."""

    system: int
    signals: tuple[int, ...]  # one, or two for the ionosphere-free combination

    def __str__(self) -> str:
        codes = "+".join(f"C{signal_code(signal)}" for signal in self.signals)
        return f"{SYSTEM_NAMES[SYSTEMS[self.system]]} {codes}"


def count_signals(block: Observations) -> Census:
    coded = block.code_m > 0
    systems = block.satellite[coded] // SATELLITES_PER_SYSTEM
    return Counter(zip(systems.tolist(), block.signal[coded].tolist(), strict=True))


def choose_signals(censuses: Sequence[Census], system: int, bands: int) -> list[Signals]:
    """For each receiver, signals on the same bands, and the same signals where they can be."""
    chosen = []
    for digit, *attributes in map(list, PRIORITIES[system]):
        if system == GPS:  # time laboratories and IGS clocks go by the P code
            attributes.sort(key=lambda attribute: attribute not in "WPY")
        signals = [signal_id(digit + attribute) for attribute in attributes]
        usual = [_usual(census, system, signals) for census in censuses]
        shared = [signal for signal in signals if all(signal in each for each in usual)]
        if all(usual):
            chosen.append([(shared or each)[0] for each in usual])
        elif not chosen:
            break
    return [Signals(system, signals) for signals in zip(*chosen[:bands], strict=True)]


def _usual(census: Census, system: int, signals: list[int]) -> list[int]:
    most = max((count for key, count in census.items() if key[0] == system), default=0)
    return [signal for signal in signals if census[system, signal] > USUAL_SHARE * most]


def take_readings(
    base: Base, blocks: Iterable[Observations], signals: Signals
) -> Iterator[np.ndarray]:
    """Stretches of READING in order of time, each row moved to its epoch's round GPS instant."""
    last, stepped_ns = np.empty(0, READING), 0.0  # the epoch before, for the clock's rate and steps
    for stretch in _stretches(_readings(base.correct(_only(b, signals)), signals) for b in blocks):
        readings, repeated = np.concatenate([last, stretch]), len(last)
        last = stretch[stretch["time_ns"] == stretch["time_ns"][-1]]
        if readings["time_ns"][0] < readings["time_ns"][-1]:
            _move_to_round_instants(readings)
            readings["steps_ns"] += stepped_ns
            stepped_ns = readings["steps_ns"][-1]
            yield readings[repeated:]


def _stretches(parts: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    held, epochs = [], 0
    for part in filter(len, parts):
        held.append(part)
        epochs += len(np.unique(part["time_ns"]))
        if epochs >= STRETCH_EPOCHS:
            yield np.concatenate(held)
            held, epochs = [], 0
    if held:
        yield np.concatenate(held)


def _move_to_round_instants(readings: np.ndarray) -> None:
    tag_ns, first, epoch = np.unique(readings["time_ns"], return_index=True, return_inverse=True)
    clock_ns = np.array([*map(np.median, np.split(readings["clock_ns"], first[1:]))])
    stepped_ns = steps_ns(tag_ns, clock_ns)
    round_ns = (tag_ns + EPOCH_GRID_NS // 2) // EPOCH_GRID_NS * EPOCH_GRID_NS
    # A crystal that is off by 1e-6 gains 1 ns in each millisecond between the two instants.
    rate = np.gradient(clock_ns - stepped_ns, (tag_ns - tag_ns[0]).astype(float))
    gain_ns = rate * (round_ns - tag_ns + clock_ns)
    readings["clock_ns"] += gain_ns[epoch]
    readings["carrier_ns"] += gain_ns[epoch]
    readings["time_ns"], readings["steps_ns"] = round_ns[epoch], stepped_ns[epoch]


def _only(block: Observations, signals: Signals) -> Observations:
    """The chosen codes. One without a carrier of its own (P1 in RINEX 2) takes its band's."""
    block = block.select_rows(block.satellite // SATELLITES_PER_SYSTEM == signals.system)
    band = (block.epoch * SATELLITE_COUNT + block.satellite) * 10 + block.signal // SIGNALS_PER_BAND
    rows = np.flatnonzero(np.isin(block.signal, signals.signals))
    lenders = np.flatnonzero(known(block.phase_cycles))
    if not len(lenders):
        return block.select_rows(rows)
    lenders = lenders[np.argsort(band[lenders], kind="stable")]
    lender = lenders[np.searchsorted(band[lenders], band[rows]).clip(max=len(lenders) - 1)]
    borrows = np.isnan(block.phase_cycles[rows]) & (band[lender] == band[rows])
    carriers = block.select_rows(np.where(borrows, lender, rows))
    return replace(carriers, signal=block.signal[rows], code_m=block.code_m[rows])


def _readings(corrections: Corrections, signals: Signals) -> np.ndarray:
    grid, view, states = corrections.grid, corrections.view, corrections.states
    bands = BAND_OF[signals.system, list(signals.signals)]
    code_delay_m, phase_delay_m = view.delays_m(grid.dispersion)
    # Undo what makes a correction: its sign, the clock taken out and the atmosphere left in.
    clock_m = corrections.clock_m[:, None, None]
    code_m = (clock_m - corrections.code_m - code_delay_m)[..., bands]
    phase_m = (clock_m - corrections.phase_m - phase_delay_m)[..., bands]
    dispersion = grid.dispersion[:, bands]
    excess_m = _ionosphere_m(code_m, dispersion)
    modelled_m = view.ionosphere_m * dispersion[:, 0]
    columns = {
        "time_ns": grid.time_ns[:, None],
        "satellite": grid.satellites,
        "arc": corrections.arc[..., bands].max(axis=-1),
        "clock_ns": NS_PER_M * (code_m[..., 0] - excess_m),
        "carrier_ns": NS_PER_M * (phase_m[..., 0] - _ionosphere_m(phase_m, dispersion)),
        "satellite_clock_ns": SECOND_NS
        * (states.clock_s - relativity_s(states.position_m, states.velocity_m_per_s)),
        "elevation_deg": np.degrees(view.elevation_rad),
        "azimuth_deg": np.degrees(view.azimuth_rad) % 360,
        "iod": np.where(states.iod >= 0, states.iod, np.nan),
        "glonass_channel": np.where(states.glonass_channel >= -7, states.glonass_channel, 0),
        "troposphere_ns": NS_PER_M * view.troposphere_m,
        "ionosphere_ns": NS_PER_M * (modelled_m + zeroed(excess_m)),
        "measured_ns": NS_PER_M * (modelled_m + excess_m) if len(bands) > 1 else np.nan,
    }
    readings = np.zeros(modelled_m.shape, READING)
    for name, values in columns.items():
        readings[name] = values
    return readings[known(readings["clock_ns"])]


def _ionosphere_m(range_m: Floats, dispersion: Floats) -> Floats:
    """The first band's delay beyond the model, as the second band shows it; 0 with one band."""
    if range_m.shape[-1] == 1:
        return np.zeros(range_m.shape[:-1])
    return (range_m[..., 1] - range_m[..., 0]) / (dispersion[:, 1] / dispersion[:, 0] - 1)
