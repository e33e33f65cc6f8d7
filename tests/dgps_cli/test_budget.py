import json

import pytest

from tests.in_process import dgps
from tests.support import case

PUBLISHED = {
    "with-sa": (25.0, 75.0),
    "without-sa": (7.5, 22.5),
    "two-frequencies": (2.8, 8.5),
    "improved-orbits": (2.0, 6.0),
}


def budget(*arguments):
    return json.loads(dgps("budget", "--json", *arguments).stdout)


def test_the_presets_reproduce_the_published_table():
    found = {name: (each["uere_m"], each["horizontal_95_m"]) for name, each in budget().items()}
    assert found == {name: pytest.approx(row, rel=0.03) for name, row in PUBLISHED.items()}
    assert "75.71" in dgps("budget").stdout


def test_stated_terms_alone_and_over_a_preset():
    stated = budget("--ionosphere", 3, "--noise", 4, "--hdop", 2)["stated"]
    assert (stated["uere_m"], stated["horizontal_95_m"]) == (5, 20)
    changed = budget("--preset", "with-sa", "--selective-availability", 0, "--troposphere", 0.2)
    assert changed["with-sa"] == budget("--preset", "without-sa")["without-sa"]


def test_a_real_pairs_budget_predicts_its_fixes():
    folder, pair = case("pairs/bell_ebre_115km")
    found = budget(
        *(
            folder / pair["rover"],
            "--base",
            folder / pair["base"],
            "--nav",
            folder / pair["nav"][0],
        ),
        *("--base-ecef", *pair["base_ecef"], "--truth-ecef", *pair["truth_ecef"]),
    )
    for each in found.values():
        assert each["horizontal_95_m"] == pytest.approx(each["observed_95_m"], rel=0.2)
    assert found["dgps"]["uere_m"] < found["single"]["uere_m"] / 4
    assert found["dgps"]["terms_m"]["ionosphere"] < found["single"]["terms_m"]["ionosphere"] / 5


def test_a_moving_rover_needs_no_truth():
    folder, pair = case("pairs/fujisawa_kinematic_5km")
    files = (
        folder / pair["rover"],
        "--base",
        folder / pair["base"],
        "--nav",
        folder / pair["nav"][0],
    )
    found = budget(*files, "--base-ecef", *pair["base_ecef"], "--systems", "GE")
    assert found["dgps"]["uere_m"] < min(found["single"]["uere_m"], 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--noise", "-1"], "expected 0 to"),
        (["with-sa"], "--preset NAME"),
        (["a", "--base", "b", "--noise", "1"], "or else ROVER"),
    ],
)
def test_refusals(arguments, message):
    done = dgps("budget", *arguments, check=False)
    assert done.returncode == 2
    assert message in done.stderr
