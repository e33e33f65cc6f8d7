"""Observations, corrections and solutions as pandas DataFrames. pandas is optional.

Each begins with `gps_time`, a calendar reading on the GPS scale, and `utc`, which has its zone.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dgps.arrays import Ints
from dgps.errors import DgpsError
from dgps.gpstime import GPS_EPOCH, gps_to_utc_ns
from dgps.signals import satellite_name

if TYPE_CHECKING:
    from pandas import DataFrame


def satellite_table(time_ns: Ints, satellite: Ints, **columns: object) -> "DataFrame":
    return epoch_table(time_ns, satellite=each(satellite_name, satellite), **columns)


def epoch_table(time_ns: Ints, /, **columns: object) -> "DataFrame":
    try:
        import pandas
    except ImportError:
        raise DgpsError("to_dataframe() needs pandas: pip install pandas") from None
    start = np.datetime64(GPS_EPOCH, "ns")
    gps_time = start + time_ns.astype("timedelta64[ns]")
    utc = start + each(gps_to_utc_ns, time_ns, np.int64).astype("timedelta64[ns]")
    return pandas.DataFrame(
        {"gps_time": gps_time, "utc": pandas.to_datetime(utc, utc=True), **columns}
    )


def each(function: Callable[[int], object], values: Ints, kind: type = object) -> np.ndarray:
    """The function of each value, worked out once for those that are equal."""
    distinct, index = np.unique(np.asarray(values), return_inverse=True)
    return np.array([function(value) for value in distinct.tolist()], kind)[index]
