import numpy as np
import pytest

from dgps.atmosphere import NIGHT, klobuchar_m, troposphere_mapping, zenith_troposphere_m
from dgps.ephemeris import Klobuchar
from dgps.gpstime import calendar_ns


def test_klobuchar_gives_what_orekit_gives():
    # 40° N, 100° W, azimuth 210°, elevation 20°, at 20:45.
    model = Klobuchar((3.82e-8, 1.49e-8, -1.79e-7, 0), (1.43e5, 0, -3.28e5, 1.13e5))
    angles = np.radians([[40], [-100], [210], [20]])
    assert klobuchar_m(model, calendar_ns(2000, 1, 1, 20, 45), *angles) == pytest.approx(
        23.784, abs=0.001
    )


def test_without_terms_the_zenith_delay_is_five_nanoseconds():
    assert klobuchar_m(NIGHT, 0, 0.5, 0.5, 0.0, np.pi / 2) == pytest.approx(1.5, abs=0.01)


def test_the_troposphere_thins_with_height_and_ends():
    delay_m = zenith_troposphere_m(calendar_ns(2021, 4, 28), np.radians(45), [0, 1000, 100e3])
    assert delay_m == pytest.approx([2.43, 2.12, 0], abs=0.03)
    assert troposphere_mapping(np.radians([90, 10])) == pytest.approx([1, 5.58], abs=0.01)
