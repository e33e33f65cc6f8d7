"""What the rover found."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import TYPE_CHECKING, cast

import numpy as np

from dgps.arguments import expect, wrong
from dgps.arrays import Bools, Floats, Ints
from dgps.enum_arrays import EnumArray, EnumValue
from dgps.geodesy import ecef_to_geodetic
from dgps.tables import each, epoch_table

if TYPE_CHECKING:
    from pandas import DataFrame

NO_STATION = -1


class Mode(IntEnum):
    NONE = 0
    SINGLE = 1
    DGPS = 2


class Carrier(IntEnum):
    """What a `dgps` fix has made of the base's carrier phase."""

    NONE = 0
    FLOAT = 1
    FIXED = 2


class Source(IntEnum):
    """What corrects a satellite's ranges."""

    NONE = 0
    CODE = 1  # range corrections, or a base that sends no phase
    CARRIER = 2  # a base's code and phase
    STATE_SPACE = 3
    BARRED = 4  # the base says not to use it


class Reason(IntEnum):
    """Why an epoch is not `dgps`."""

    CORRECTED = 0
    NO_CORRECTIONS = 1
    CORRECTIONS_TOO_OLD = 2
    STATION_UNHEALTHY = 3
    TOO_FEW_CORRECTED = 4
    NO_EPHEMERIDES = 5
    TOO_FEW_SATELLITES = 6
    WEAK_GEOMETRY = 7
    BASE_POSITION_WRONG = 8
    TIME_TAGS_WRONG = 9

    @property
    def text(self) -> str:
        return (
            "corrected",
            "no corrections have arrived for this time",
            "the corrections are past the maximum age",
            "the base marks its corrections unhealthy",
            "too few satellites have both a correction and its ephemeris",
            "ephemerides are missing",
            "too few satellites are above the mask",
            "the satellites' geometry is too weak or their ranges disagree",
            "the base's ranges contradict its stated position",
            "the ranges do not fit their time tags",
        )[self]


class _Modes(EnumArray):
    class Value(EnumValue):
        kind = Mode


class _Reasons(EnumArray):
    class Value(EnumValue):
        kind = Reason


class _Carriers(EnumArray):
    class Value(EnumValue):
        kind = Carrier


@dataclass(frozen=True, slots=True, eq=False)
class Solutions:
    """One row an epoch, solved or not. NaN means unknown.

    `mode`, `reason` and `carrier` are integer arrays whose elements know their `name`, and a
    reason its `text`. New fields are keywords with a default, so that older programs can build one.
    """

    time_ns: Ints  # (epochs,) the rover's time tags
    mode: Ints
    reason: Ints
    ecef_m: Floats  # (epochs, 3) the antenna
    clock_m: Floats  # from GPS time in `single`, from the base's clock in `dgps`
    covariance_enu_m2: Floats  # (epochs, 3, 3)
    velocity_enu_m_per_s: Floats  # (epochs, 3) from Doppler
    dop: Floats  # (epochs, 5): GDOP, PDOP, HDOP, VDOP, TDOP
    age_s: Floats
    station_id: Ints
    carrier: Ints = field(default=cast(Ints, None), kw_only=True)  # NONE throughout if not given
    satellites: Ints  # (satellites,) the columns of all that follows
    used: Bools  # (epochs, satellites)
    excluded: Bools  # found faulty
    azimuth_rad: Floats
    elevation_rad: Floats
    cn0_dbhz: Floats
    residual_m: Floats  # code, after the fit
    correction_m: Floats  # first band

    def __post_init__(self) -> None:
        if self.carrier is None:
            object.__setattr__(self, "carrier", np.zeros(np.shape(self.mode), np.int64))
        for name, kind in ("mode", _Modes), ("reason", _Reasons), ("carrier", _Carriers):
            if type(values := getattr(self, name)) is np.ndarray:
                object.__setattr__(self, name, values.view(kind))

    def __len__(self) -> int:
        return len(self.time_ns)

    def __getitem__(self, epochs: slice | Bools | Ints) -> "Solutions":
        return replace(self, **{name: getattr(self, name)[epochs] for name in _BY_EPOCH + _BY_CELL})

    @property
    def sigma_enu_m(self) -> Floats:
        return np.sqrt(self.covariance_enu_m2.diagonal(0, 1, 2))

    def to_dataframe(self) -> "DataFrame":
        """A row for each epoch. It needs pandas."""

        def columns(names: str, values: np.ndarray) -> dict[str, np.ndarray]:
            return dict(zip(names.split(), values.T, strict=True))

        def words(kind: type[IntEnum], values: Ints) -> np.ndarray:
            return each(lambda value: kind(value).name.lower(), values)

        lat_rad, lon_rad, height_m = ecef_to_geodetic(self.ecef_m)
        table = epoch_table(
            self.time_ns,
            mode=words(Mode, self.mode),
            carrier=words(Carrier, self.carrier),
            reason=words(Reason, self.reason),
            lat_deg=np.degrees(lat_rad),
            lon_deg=np.degrees(lon_rad),
            height_m=height_m,
            **columns("x_m y_m z_m", self.ecef_m),
            **columns("sigma_e_m sigma_n_m sigma_u_m", self.sigma_enu_m),
            **columns("east_m_per_s north_m_per_s up_m_per_s", self.velocity_enu_m_per_s),
            clock_m=self.clock_m,
            satellites=self.used.sum(axis=1),
            **columns("gdop pdop hdop vdop tdop", self.dop),
            age_s=self.age_s,
            station_id=self.station_id,
        )
        unknown = self.station_id == NO_STATION
        table["station_id"] = table["station_id"].astype("Int64").mask(unknown)
        return table

    @staticmethod
    def unsolved(time_ns: Ints, satellites: Ints) -> "Solutions":
        count, width = len(time_ns), len(satellites)

        def unknown(*shape: int) -> Floats:
            return np.full((count, *shape), np.nan)

        return Solutions(
            time_ns=time_ns.copy(),
            mode=np.full(count, Mode.NONE),
            reason=np.full(count, Reason.NO_CORRECTIONS),
            ecef_m=unknown(3),
            clock_m=unknown(),
            covariance_enu_m2=unknown(3, 3),
            velocity_enu_m_per_s=unknown(3),
            dop=unknown(5),
            age_s=unknown(),
            station_id=np.full(count, NO_STATION),
            carrier=np.full(count, Carrier.NONE),
            satellites=satellites,
            used=np.zeros((count, width), bool),
            excluded=np.zeros((count, width), bool),
            azimuth_rad=unknown(width),
            elevation_rad=unknown(width),
            cn0_dbhz=unknown(width),
            residual_m=unknown(width),
            correction_m=unknown(width),
        )

    def assign(self, epochs: slice | Bools | Ints, other: "Solutions") -> None:
        """Overwrite these epochs with `other`, whose satellites are among ours."""
        rows = np.arange(len(self))[epochs]
        cells = rows[:, None], np.searchsorted(self.satellites, other.satellites)
        for name in _BY_EPOCH:
            getattr(self, name)[rows] = getattr(other, name)
        for name in _BY_CELL:
            getattr(self, name)[cells] = getattr(other, name)

    @staticmethod
    def concatenate(blocks: Iterable["Solutions"]) -> "Solutions":
        expect("blocks", blocks, Iterable, "a list of Solutions")
        blocks = list(blocks)
        if not all(isinstance(block, Solutions) for block in blocks):
            raise wrong("blocks", "a list of Solutions", blocks)
        if len(blocks) < 2:
            return blocks[0] if blocks else Solutions.unsolved(*np.zeros((2, 0), np.int64))
        whole = Solutions.unsolved(
            np.concatenate([block.time_ns for block in blocks]),
            np.unique(np.concatenate([block.satellites for block in blocks])),
        )
        start = 0
        for block in blocks:
            whole.assign(slice(start, start + len(block)), block)
            start += len(block)
        return whole


_NAMES = [each.name for each in fields(Solutions)]
_BY_EPOCH, _BY_CELL = _NAMES[: _NAMES.index("satellites")], _NAMES[_NAMES.index("used") :]
