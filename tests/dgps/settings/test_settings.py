from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dgps.batch import BatchSettings
from dgps.errors import ConfigError, DgpsError
from dgps.settings import option
from dgps.settings.command_line import parse_arguments
from dgps.settings.shared import FixSettings


@dataclass(frozen=True, kw_only=True)
class Mount:
    password: str = option()


@dataclass(frozen=True, kw_only=True)
class Example(FixSettings):
    mounts: dict[str, Mount] = option({})


def load(folder, text, *flags, encoding="utf-8"):
    path = folder / "example.yaml"
    path.write_bytes(text.encode(encoding))
    return parse_arguments(Example, "dgps example", ["--config", str(path), *flags])


def test_flags_win_over_the_file(tmp_path):
    got = load(tmp_path, "mask: 20\nsystems: e,g\nsmoothing: yes", "--mask", "5", "--no-smoothing")
    assert (got.mask, got.systems, got.smoothing) == (5, "GE", False)


def test_values_stay_what_was_typed_and_paths_are_beside_the_file(tmp_path):
    got = load(tmp_path, "version: 1\nmounts: {NO: {password: 0123}}\nnav: a.rnx\ndate: 2021-01-01")
    assert got.mounts == {"NO": Mount(password="0123")}
    assert (got.nav, got.date) == ((tmp_path / "a.rnx",), date(2021, 1, 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("value", ["[-1.5, 2, 3e3]", "-1.5 2 3000", "-1.5, 2, 3000"])
def test_a_file_as_people_save_and_type_it(tmp_path, encoding, value):
    got = load(tmp_path, f"# Dach über Köln\r\nbase-ecef: {value}\r\n", encoding=encoding)
    assert got.base_ecef == (-1.5, 2, 3000)


def test_repeated_flags_and_pasted_coordinates():
    flags = ["--nav", "a", "--nav", "b", "--base-ecef", "-1.5,", "2,", "-3"]
    got = parse_arguments(Example, "dgps example", flags)
    assert (got.nav, got.base_ecef) == ((Path("a"), Path("b")), (-1.5, 2, -3))


@pytest.mark.parametrize(
    "flags",
    [["--base-ecef", "-1.5,2,-3"], ["--base-ecef=-1.5,2,-3"], ["--base-ecef", "-1.5, 2, -3"]],
)
def test_coordinates_in_one_word(flags):
    assert parse_arguments(Example, "dgps example", flags).base_ecef == (-1.5, 2, -3)


@pytest.mark.parametrize("line", ["r --nav a b", "--nav a --nav b r", "--nav a r --nav b"])
def test_the_file_may_come_before_or_after_the_flags(line):
    got = parse_arguments(BatchSettings, "dgps solve", line.split())
    assert (got.rover, got.nav) == ((Path("r"),), (Path("a"), Path("b")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "mask: 5\nbase_ecf: 1",
            r"example.yaml:2: unknown key 'base_ecf'; did you mean 'base_ecef'",
        ),
        ("mask: 5\nmask: 6", "example.yaml:2: 'mask' is set twice"),
        ("mask: 7,5", "mask: expected a number with a decimal point, found '7,5'"),
        ("mask: 95", "expected 0 to 89"),
        ("mask: .nan", "expected a number"),
        ("base_ecef: 1,5 2,5 3,5", "expected 3 values with decimal points, found 6"),
        ("date: 01/02/2024", "YYYY-MM-DD"),
        ("systems: GPS", r"G \(GPS\)"),
        ("mounts:\n  A: {}", "example.yaml:2: mounts.A: the key 'password' is missing"),
        ("mounts:\n\tA: 1", "example.yaml:2: not valid YAML"),
        ("version: 2", "this dgps reads version 1"),
        ("- mask", "expected lines of `key: value`"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message):
        load(tmp_path, text)


@settings(suppress_health_check=list(HealthCheck), max_examples=200)
@given(
    st.lists(st.sampled_from([*"[]{}:,-&*!?#'\"\n\0 1a", "mask", "mounts", "nav", "version", ": "]))
)
def test_any_text_gives_settings_or_a_message(tmp_path, pieces):
    try:
        assert isinstance(load(tmp_path, "".join(pieces)), Example)
    except DgpsError as error:
        assert "example.yaml" in str(error)
