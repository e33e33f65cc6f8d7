"""A user's base and rover files as two measured budgets, standalone and corrected."""

import logging
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from dgps.arrays import Floats, Ints
from dgps.batch import BatchSettings, solve_files
from dgps.errors import DgpsError
from dgps.estimation.options import Options
from dgps.estimation.signal_grid import SignalGrid, arrange
from dgps.files.navigation import load_navigation
from dgps.files.recording import Recording
from dgps.geodesy import describe_position
from dgps.gpstime import MILLISECOND_NS, SECOND_NS
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.settings.shared import Ecef
from dgps.solutions import Mode
from rover.analysis.budget import Budget
from rover.analysis.terms import Misfits, measure_budget

MAX_EPOCHS = 3600  # an hour at 1 Hz, or a day at 30 s
NEAR_SECOND_NS = 25 * MILLISECOND_NS
FAR_FROM_TRUTH_M = 10.0

log = logging.getLogger(__name__)


def measure_pair(settings: BatchSettings, truth_ecef_m: Floats | None) -> dict[str, Budget]:
    """Without a truth the rover is taken to be where its corrected fixes put it, moving or not."""
    seconds, ecef_m = _fixes(settings)
    if truth_ecef_m is not None:
        if (off_m := np.median(np.linalg.norm(ecef_m - truth_ecef_m, axis=1))) > FAR_FROM_TRUTH_M:
            log.warning("the fixes are %.0f m from --truth-ecef; is it, or the base, wrong?", off_m)
        ecef_m[:] = truth_ecef_m
    navigation, options = load_navigation(settings), settings.options()
    rover, _ = _read(settings.rover, seconds, navigation, options)
    base, station = _read(settings.base, seconds, navigation, options)
    shared = np.intersect1d(_seconds(rover.time_ns), _seconds(base.time_ns))
    base_ecef_m: Ecef | None = settings.base_ecef or station.antenna_ecef_m
    if len(shared) < 2 or base_ecef_m is None:
        raise DgpsError(f"{settings.base[0]}: a budget needs observations at the rover's epochs")
    if not settings.base_ecef and len(seconds) == MAX_EPOCHS:  # else the solver has said it
        log.warning("using the base position in its file, %s", describe_position(base_ecef_m))

    ecef_m = ecef_m[np.isin(seconds, shared)]
    at_rover, at_base = _aligned([rover, base], shared, navigation, options)
    single = Misfits.of(at_rover, ecef_m, navigation, options.mask_deg)
    theirs = Misfits.of(at_base, np.broadcast_to(base_ecef_m, ecef_m.shape), navigation, 0)
    log.info("measured on the first band's code, unsmoothed, at %d epochs", len(shared))
    return {"single": measure_budget(single, theirs), "dgps": measure_budget(single - theirs)}


def _fixes(settings: BatchSettings) -> tuple[Ints, Floats]:
    """The first corrected fixes that fall on whole seconds, and those seconds."""
    seconds, ecef_m = np.empty(0, np.int64), np.empty((0, 3))
    for block in solve_files(settings):
        keep = (block.mode == Mode.DGPS) & (_seconds(block.time_ns) > 0)
        seconds = np.append(seconds, _seconds(block.time_ns[keep]))
        ecef_m = np.vstack([ecef_m, block.ecef_m[keep]])
        if len(seconds) >= MAX_EPOCHS:
            break
    if not len(seconds):
        raise DgpsError(f"{settings.rover[0]}: a budget needs epochs on whole seconds")
    seconds, first = np.unique(seconds[:MAX_EPOCHS], return_index=True)
    return seconds, ecef_m[first]


def _seconds(time_ns: Ints) -> Ints:
    """The whole second of each time tag; 0 for a tag that is near none."""
    second, past_ns = np.divmod(time_ns + NEAR_SECOND_NS, SECOND_NS)
    return np.where(past_ns < 2 * NEAR_SECOND_NS, second, 0)


def _read(
    paths: Sequence[Path], seconds: Ints, navigation: Navigation, options: Options
) -> tuple[Observations, Station]:
    blocks, station = [], Station()
    for event in Recording(paths, int(seconds[0]) * SECOND_NS, systems=options.systems):
        navigation.add(event)
        if isinstance(event, Station):
            station = event
        elif isinstance(event, Observations):
            blocks.append(event.select_epochs(np.isin(_seconds(event.time_ns), seconds)))
            if event.time_ns[-1] > seconds[-1] * SECOND_NS:
                break
    if not blocks:
        raise DgpsError(f"{paths[0]}: a budget needs observations, not range corrections")
    whole = Observations.concatenate(blocks)
    return whole.select_epochs(np.diff(_seconds(whole.time_ns), prepend=0) > 0), station


def _aligned(
    blocks: Sequence[Observations], seconds: Ints, navigation: Navigation, options: Options
) -> list[SignalGrid]:
    """With the same epochs and the same satellites."""
    grid = [
        arrange(
            block.select_epochs(np.isin(_seconds(block.time_ns), seconds)),
            options,
            navigation.glonass_channels,
        )
        for block in blocks
    ]
    satellites = np.intersect1d(grid[0].satellites, grid[1].satellites)
    return [_with_satellites(each, satellites) for each in grid]


def _with_satellites(grid: SignalGrid, satellites: Ints) -> SignalGrid:
    keep = np.isin(grid.satellites, satellites)
    arrays = {field.name: getattr(grid, field.name) for field in fields(grid)}
    cells = {name: array[:, keep] for name, array in arrays.items() if array.ndim == 3}
    return replace(grid, satellites=satellites, dispersion=grid.dispersion[keep], **cells)
