"""Observations, corrections and solutions as pandas DataFrames. pandas is optional.

Each begins with `gps_time`, a calendar reading on the GPS scale, and `utc`, which has its zone.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from dgps.arrays import Ints
from dgps.errors import DgpsError
from dgps.geodesy import ecef_to_geodetic
from dgps.gpstime import GPS_EPOCH, gps_to_utc_ns
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations
from dgps.signals import satellite_name, signal_code
from dgps.solutions import NO_STATION, Carrier, Mode, Reason, Solutions

if TYPE_CHECKING:
    from pandas import DataFrame


def observations_table(block: Observations) -> "DataFrame":
    return satellite_table(
        block.time_ns[block.epoch],
        block.satellite,
        signal=_each(signal_code, block.signal, object),
        code_m=block.code_m,
        phase_cycles=block.phase_cycles,
        doppler_hz=block.doppler_hz,
        cn0_dbhz=block.cn0_dbhz,
        lost_lock=block.flags & LOST_LOCK > 0,
        half_cycle=block.flags & HALF_CYCLE > 0,
    )


def solutions_table(fixes: Solutions) -> "DataFrame":
    def columns(names: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(names.split(), values.T, strict=True))

    def words(kind: type[IntEnum], values: Ints) -> np.ndarray:
        return _each(lambda value: kind(value).name.lower(), values, object)

    lat_rad, lon_rad, height_m = ecef_to_geodetic(fixes.ecef_m)
    table = _table(
        fixes.time_ns,
        mode=words(Mode, fixes.mode),
        carrier=words(Carrier, fixes.carrier),
        reason=words(Reason, fixes.reason),
        lat_deg=np.degrees(lat_rad),
        lon_deg=np.degrees(lon_rad),
        height_m=height_m,
        **columns("x_m y_m z_m", fixes.ecef_m),
        **columns("sigma_e_m sigma_n_m sigma_u_m", fixes.sigma_enu_m),
        **columns("east_m_per_s north_m_per_s up_m_per_s", fixes.velocity_enu_m_per_s),
        clock_m=fixes.clock_m,
        satellites=fixes.used.sum(axis=1),
        **columns("gdop pdop hdop vdop tdop", fixes.dop),
        age_s=fixes.age_s,
        station_id=fixes.station_id,
    )
    table["station_id"] = table["station_id"].astype("Int64").mask(fixes.station_id == NO_STATION)
    return table


def satellite_table(time_ns: Ints, satellite: Ints, **columns: object) -> "DataFrame":
    return _table(time_ns, satellite=_each(satellite_name, satellite, object), **columns)


def _table(time_ns: Ints, /, **columns: object) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise DgpsError("to_dataframe() needs pandas: pip install pandas") from None
    start = np.datetime64(GPS_EPOCH, "ns")
    gps_time = start + time_ns.astype("timedelta64[ns]")
    utc = start + _each(gps_to_utc_ns, time_ns, np.int64).astype("timedelta64[ns]")
    return pandas.DataFrame(
        {"gps_time": gps_time, "utc": pandas.to_datetime(utc, utc=True), **columns}
    )


def _each(function: Callable[[int], object], values: Ints, kind: type) -> np.ndarray:
    """The function of each value, worked out once for those that are equal."""
    distinct, index = np.unique(np.asarray(values), return_inverse=True)
    return np.array([function(each) for each in distinct.tolist()], kind)[index]
