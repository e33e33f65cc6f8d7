import numpy as np
import pytest

from dgps.atmosphere import NIGHT, Troposphere, klobuchar_m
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


@pytest.mark.parametrize("period_s", [72_000, 100_000, 160_000])
def test_klobuchar_has_no_step_at_dawn_dusk_or_midnight(period_s):
    model = Klobuchar((3e-8, 0, 0, 0), (period_s, 0, 0, 0))
    delay_m = klobuchar_m(model, np.arange(0, 86_410, 10) * 10**9, 0.5, 0.0, 1.0, 0.3)
    assert np.ptp(delay_m) > 15
    assert np.abs(np.diff(delay_m)).max() < 0.02  # the slope of the day itself


def test_the_troposphere_thins_with_height_and_ends():
    troposphere = Troposphere()
    for height_m, zenith_m in (0, 2.43), (1000, 2.12), (100e3, 0):
        troposphere.move_to(calendar_ns(2021, 4, 28), np.radians(45), height_m)
        assert troposphere.dry_m + troposphere.wet_m == pytest.approx(zenith_m, abs=0.03)


def test_the_mappings_are_one_at_the_zenith_and_near_those_of_chao_below():
    troposphere = Troposphere()
    troposphere.move_to(calendar_ns(2021, 4, 28), np.radians(45), 0.0)
    for elevation in np.radians([90, 30, 10, 5]):
        sine, tangent = np.sin(elevation), np.tan(elevation)
        dry, wet = (
            1 / (sine + a / (tangent + b)) for a, b in ((0.00143, 0.0445), (0.00035, 0.017))
        )
        assert troposphere.dry_mapping(sine) == pytest.approx(dry, rel=0.01)
        assert troposphere.wet_mapping(sine) == pytest.approx(wet, rel=0.03)
    assert troposphere.dry_mapping(1.0) == troposphere.wet_mapping(1.0) == pytest.approx(1)
