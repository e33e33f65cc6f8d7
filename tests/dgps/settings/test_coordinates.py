import re
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.batch import BatchSettings
from dgps.errors import ConfigError
from dgps.settings.command_line import parse_arguments
from dgps.settings.coordinates import llh_to_ecef_m, parse_ecef, parse_llh

ECEF_M = (-3978242.4, 3382841.2, -3649902.8)
ECEF_FORMS = [
    "[-3978242.4, 3382841.2, -3649902.8]",
    "(-3978242.4,3382841.2,-3649902.8)",
    "-3.9782424e6 3.3828412E+06 -3.6499028e+06",
    "−3978242.4 +3382841.2 −3649902.8",
    "X=-3978242.4 m; Y=3382841.2 m; Z=-3649902.8 m",
]
LLH = (-35.5125, -0.51, -12.5)
LLH_FORMS = [
    "-35.5125, -0.51, -12.5",
    "35°30'45\"S 0°30'36\"W -12.5",
    "35° 30′ 45″ S, 0° 30′ 36″ W, −12.5 m",
    "S35 30 45 W0 30 36 -12.5",
    "0.51W 35.5125S -12.5",
    "35d30.75's 0d30.6'w -12.5",
    "-35:30:45 -0:30:36 -12.5",
    "-35 30 45 -0 30 36 -12.5",
]
FORMS = [("base-ecef", form, ECEF_M) for form in ECEF_FORMS]
FORMS += [("base-llh", form, llh_to_ecef_m(LLH)) for form in LLH_FORMS]


def parsed(*words):
    return parse_arguments(BatchSettings, "dgps solve", [*map(str, words)])


@pytest.mark.parametrize(("name", "form", "ecef_m"), FORMS)
def test_a_position_is_taken_as_pasted_after_a_flag(name, form, ecef_m):
    for words in ([f"--{name}", form], [f"--{name}", *form.split()], [f"--{name}={form}"]):
        settings = parsed(*words, "rover.obs", "--mask", 5)
        assert settings.base_ecef == pytest.approx(ecef_m, abs=1e-6)
        assert (settings.rover[0].name, settings.mask) == ("rover.obs", 5)


@pytest.mark.parametrize(("name", "form", "ecef_m"), FORMS)
def test_a_position_is_taken_as_pasted_into_yaml(tmp_path, name, form, ecef_m):
    (path := tmp_path / "a.yaml").write_text(f"{name}: {form}\n")
    assert parsed("r", "--config", path).base_ecef == pytest.approx(ecef_m, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--base-ecef 1 2", "expected 3 values with decimal points, found 2"),
        ("--base-ecef 1,5 2,5 3,5", "with decimal points"),
        ("--base-ecef --mask 5", "found 0"),
        ("--base-llh 52,5 4", "with decimal points"),
        ("--base-llh 52.5 4.3", "latitude, longitude and height"),
        ("--base-llh 52N 4E", "one height"),
        ("--base-llh 52N 4S 10", "E or W with the longitude"),
        ("--base-llh -52S 4E 10", "a sign and a hemisphere"),
        ("--base-llh 52 61 0 N 4 0 0 E 10", "degrees, minutes and seconds"),
        ("--base-llh 139.6 35.1 10", "not on the Earth's surface"),
    ],
)
def test_a_position_that_could_be_misread_is_refused(line, words):
    with pytest.raises(ConfigError, match=words):
        parsed("rover.obs", *shlex.split(line))


@given(st.text("0159.,-+eENSW°'\" m[]", max_size=40))
def test_rubbish_is_a_position_or_a_value_error(text):
    for parse in parse_ecef, parse_llh:
        try:
            assert len(parse(text)) == 3
        except ValueError as error:
            assert re.match("expected|latitude|.* (is not on|has a sign)", str(error))
