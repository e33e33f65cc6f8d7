"""Which row and which state of the Kalman filter is whose.

Rows are codes, then phases. States are effects, then offsets.
"""

from typing import NamedTuple

import numpy as np

from dgps.arrays import Bools, Floats, Ints
from dgps.repeats import remembered
from dgps.signals import SATELLITES_PER_SYSTEM

FREE_POSITION_M2 = 1e6
FREE_CLOCK_M2 = 1e10
_SLOTS = 16  # a state's key is satellite·_SLOTS + its band, or + 15, 14, … for an effect


class Plan(NamedTuple):
    code_count: int
    first_offset: int
    keys: Ints  # (states,)
    kind: Ints  # (states,) which effect; one more than the last for an offset
    cell: Ints  # (rows,) in the codes (satellites, bands) followed by the phases
    satellite: Ints  # (rows,) its column
    factor: Floats  # (effects, rows) on the effect's size
    effect_at: Ints  # (effects, rows) where that goes in [H y], flattened
    offset_at: Ints  # (phases,) where the ones go
    free: Floats  # (rows, 3 + clocks) with room for the gradient
    floor: Floats  # the little that is known of position and clocks beforehand


@remembered
def lay_out(
    satellites: Ints,
    dispersion: Floats,
    effects: tuple[tuple[bool, bool], ...],
    seen: Bools,
    coded: Bools,
    locked: Bools,
) -> Plan:
    """Each effect is (shared, dispersive). `coded` and `locked` are (satellites, bands)."""
    cell = np.flatnonzero([coded, locked])
    is_phase, satellite, band = np.unravel_index(cell, (2, *coded.shape))
    row, code_count = np.arange(len(cell)), int(coded.sum())

    keys: list[Ints] = []
    columns, factor = [], []
    for slot, (shared, dispersive) in enumerate(effects, 1):
        columns.append(sum(map(len, keys)) + (np.cumsum(seen)[satellite] - 1) * (not shared))
        factor.append(((1 - 2 * is_phase) * dispersion[satellite, band]) ** dispersive)
        keys.append(((np.zeros(1, int) if shared else satellites[seen]) + 1) * _SLOTS - slot)
    first_offset = sum(map(len, keys))
    keys.append((satellites[satellite] * _SLOTS + band)[code_count:])
    row_start = row * (first_offset + len(keys[-1]) + 1)

    system = satellites[satellite] // SATELLITES_PER_SYSTEM
    clock = np.where(is_phase, 0, 1 + system * _SLOTS + band)
    has_clock = np.bincount(clock) > 0
    free = np.zeros((len(row), 3 + has_clock.sum()))
    free[row, 2 + np.cumsum(has_clock)[clock]] = 1
    return Plan(
        code_count=code_count,
        first_offset=first_offset,
        keys=np.concatenate(keys),
        kind=np.repeat(np.arange(len(keys)), [*map(len, keys)]),
        cell=cell,
        satellite=satellite,
        factor=np.array(factor),
        effect_at=row_start + np.array(columns),
        offset_at=(row_start + row + first_offset - code_count)[code_count:],
        free=free,
        floor=np.diag(np.repeat([1 / FREE_POSITION_M2, 1 / FREE_CLOCK_M2], [3, has_clock.sum()])),
    )
