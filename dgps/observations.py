"""What a receiver measured, and where it stood. Every format feeds these two types."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from dgps.arguments import expect, wrong
from dgps.arrays import Bools, Floats, Ints
from dgps.signals import signal_code
from dgps.tables import each, satellite_table

if TYPE_CHECKING:
    from pandas import DataFrame

LOST_LOCK = 1  # the phase may have slipped since this signal's last row
HALF_CYCLE = 2  # the phase may be half a cycle off


@dataclass(frozen=True, slots=True, eq=False)
class Observations:
    """A block of whole epochs, as a table with one row for each signal at each epoch.

    Rows are in epoch order. NaN means not observed. A live epoch is a block of one.
    """

    time_ns: Ints  # (epochs,) the receiver's own time tags, on the GPS scale
    epoch: Ints  # (rows,) index into time_ns
    satellite: Ints
    signal: Ints
    code_m: Floats
    phase_cycles: Floats  # grows with range
    doppler_hz: Floats  # positive when approaching
    cn0_dbhz: Floats
    flags: Ints  # LOST_LOCK | HALF_CYCLE, as in RINEX
    glonass_channel: Ints  # −7..6 or UNKNOWN_CHANNEL; ignored for other systems

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, epochs: slice) -> "Observations":
        """A run of consecutive epochs."""
        expect("epochs", epochs, slice, "a slice, such as [5:6]")
        start, stop, _ = epochs.indices(len(self))
        if (start, stop) == (0, len(self)):
            return self
        rows = slice(*np.searchsorted(self.epoch, (start, stop)))
        return self._take(self.time_ns[start:stop], self.epoch[rows] - start, rows)

    def count_until(self, time_ns: int) -> int:
        """How many of the epochs, which must rise, are not later than this."""
        return bisect_right(self.time_ns.tolist(), time_ns)

    def select_rows(self, keep: Bools | Ints) -> "Observations":
        """The same epochs with only these rows."""
        return self._take(self.time_ns, self.epoch[keep], keep)

    def select_epochs(self, keep: Bools) -> "Observations":
        rows = keep[self.epoch]
        return self._take(self.time_ns[keep], (np.cumsum(keep) - 1)[self.epoch[rows]], rows)

    def to_dataframe(self) -> "DataFrame":
        """The same rows, with times and names. It needs pandas."""
        return satellite_table(
            self.time_ns[self.epoch],
            self.satellite,
            signal=each(signal_code, self.signal),
            code_m=self.code_m,
            phase_cycles=self.phase_cycles,
            doppler_hz=self.doppler_hz,
            cn0_dbhz=self.cn0_dbhz,
            lost_lock=self.flags & LOST_LOCK > 0,
            half_cycle=self.flags & HALF_CYCLE > 0,
        )

    @staticmethod
    def concatenate(blocks: Sequence["Observations"]) -> "Observations":
        if not (isinstance(blocks, (list, Sequence)) and {*map(type, blocks)} == {Observations}):
            raise wrong("blocks", "a list of one or more Observations", blocks)
        if len(blocks) == 1:
            return blocks[0]
        starts = np.cumsum([0, *map(len, blocks[:-1])])
        return Observations(
            np.concatenate([block.time_ns for block in blocks]),
            np.concatenate([b.epoch + start for b, start in zip(blocks, starts, strict=True)]),
            *(np.concatenate([getattr(block, name) for block in blocks]) for name in _COLUMNS),
        )

    def _take(self, time_ns: Ints, epoch: Ints, rows: slice | Bools | Ints) -> "Observations":
        return Observations(time_ns, epoch, *[getattr(self, name)[rows] for name in _COLUMNS])


_COLUMNS = [field.name for field in fields(Observations)][2:]


@dataclass(frozen=True, slots=True, kw_only=True)
class Station:
    """All that a header or a stream has said about its station so far."""

    station_id: int | None = None
    name: str = ""
    antenna_ecef_m: tuple[float, float, float] | None = None  # any marker offset is already in it
    antenna_height_m: float = 0.0  # above the marker; for the record only
    antenna_type: str = ""
    antenna_serial: str = ""
    receiver_type: str = ""
    receiver_firmware: str = ""
    receiver_serial: str = ""
    virtual: bool = False
    physical_ecef_m: tuple[float, float, float] | None = None  # the real one behind a virtual one
    glonass_biases_m: tuple[float, float, float, float] | None = None  # code-phase: 1C 1P 2C 2P
    crs: str = ""  # the frame of the position, as PROJ names it
