"""What users wrote against the first release, or stored with it, keeps working.

Everything in files/ is as that release had it or wrote it, from simulated data. Never update one.
"""

import csv
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import yaml

import dgps
from base_station.caster.access_log import AccessLog, open_log
from base_station.caster.users import password_matches, read_users
from base_station.survey import read_survey
from dgps.files.tracks import read_track
from dgps.formats.rtcm3 import Rtcm3Stream
from dgps.settings.command_line import parse_arguments
from dgps.settings.config_file import load_config, read_config
from dgps.settings.fields import is_section, settings_of
from dgps.simulation import Receiver, Sky, simulate
from dgps_cli.main import COMMANDS
from tests.in_process import dgps as command
from tests.pairs import ONE_MINUTE, pair

FILES = Path(__file__).parent / "files"
OPTIONS = json.loads((FILES / "options.json").read_text())
NAMES = json.loads((FILES / "names.json").read_text())
BASE = Receiver("BASE")
ROVER = BASE.neighbour("ROVER", east_m=1000)


def log_of(receiver):
    return b"".join(map(Rtcm3Stream(receiver.station).encode, simulate(Sky(), receiver, 8)))


def settings(name):
    return import_module(f"dgps_cli.{name}").Settings


def keys_of(cls):
    for setting in settings_of(cls):
        yield setting.name
        for section in filter(is_section, (setting.kind, *get_args(setting.kind))):
            yield from (f"{setting.name}.{key}" for key in keys_of(section))


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_its_example_on_files_finds_the_rover():
    facts = pair(ONE_MINUTE).facts
    files = [facts["folder"] / name for name in (facts["rover"], facts["base"], *facts["nav"])]
    example = (FILES / "files_example.txt").read_text()
    said = subprocess.check_output([sys.executable, "-c", example, *files], text=True)
    count, place = said.splitlines()
    assert count == "60 of 60 epochs"
    lat_deg, lon_deg, height_m = map(float, place.split())
    ecef_m = dgps.geodetic_to_ecef_m(*np.radians([lat_deg, lon_deg]), height_m)
    # The example takes the base's position from its header, which is metres off.
    header_m = next(e for e in pair(ONE_MINUTE).base if isinstance(e, dgps.Station)).antenna_ecef_m
    assert ecef_m - header_m == pytest.approx(
        np.subtract(facts["truth_ecef"], facts["base_ecef"]), abs=0.3
    )


def test_its_example_on_streams_finds_the_rover_and_every_documented_field():
    exec((FILES / "streams_example.txt").read_text(), example := {"dgps": dgps})
    options = dgps.Options(
        systems="G", mask_deg=10, smoothing=True, single_frequency=False, static=False,
        max_age_s=60, delay_s=0,
    )  # fmt: skip
    rover = dgps.Rover(navigation=dgps.Navigation(), options=options, base_ecef_m=None)
    ours, theirs = (dgps.StreamDecoder(near_ns=Sky().start_ns) for _ in range(2))
    example["on_base_bytes"](rover, theirs, log_of(BASE))
    fixes = dgps.Solutions.concatenate([*example["on_receiver_bytes"](rover, ours, log_of(ROVER))])
    assert fixes.mode[-1] == dgps.Mode.DGPS
    assert fixes.ecef_m[-1] == pytest.approx(ROVER.ecef_m, abs=1)
    by_epoch = "time_ns reason clock_m covariance_enu_m2 sigma_enu_m velocity_enu_m_per_s dop age_s"
    for name in (*by_epoch.split(), "station_id"):
        assert len(getattr(fixes, name)) == len(fixes)
    for name in "used", "excluded", "azimuth_rad", "elevation_rad", "residual_m":
        assert getattr(fixes, name).shape == (len(fixes), len(fixes.satellites))


@pytest.mark.parametrize("module", NAMES)
def test_its_public_names_are_still_there(module):
    assert [
        name for name in NAMES[module].split() if not hasattr(import_module(module), name)
    ] == []


@pytest.mark.parametrize("name", OPTIONS)
def test_a_command_still_has_its_flags_and_config_keys(name, capsys):
    with pytest.raises(SystemExit):
        parse_arguments(settings(name), name, ["--help"])
    flags = re.findall(r"(?<![\w-])--?[a-z][\w-]*", capsys.readouterr().out)
    assert set(OPTIONS[name]["flags"].split()) - set(flags) == set()
    assert set(OPTIONS[name]["keys"].split()) - set(keys_of(settings(name))) == set()
    assert name in COMMANDS


@pytest.mark.parametrize("name", ["base", "caster", "network", "replay", "rover"])
def test_its_example_config_loads(name):
    path = FILES / f"{name}.yaml"
    assert isinstance(load_config(settings(name), path), settings(name))
    stored = yaml.safe_load(path.read_text()).keys() - {"version"}
    assert read_config(settings(name), path).keys() == stored


def test_its_survey_opens_whole():
    stored = json.loads((FILES / "survey.json").read_text())
    again = read_survey(FILES / "survey.json").as_json()
    for key, value in stored.items():
        assert again[key] == pytest.approx(value, abs=1.1e-4), key


def test_its_users_keep_their_passwords_and_rights_when_another_is_added(tmp_path):
    path = Path(shutil.copy(FILES / "users.json", tmp_path))
    command("user", "add", "other", "--users", path, "--password", "another")
    user = read_users(path)["field"]
    assert password_matches("example", user.password_hash)
    assert (user.mountpoints, user.connections) == (("BASE",), 2)


def test_its_access_log_is_continued_with_the_same_keys(tmp_path):
    path = Path(shutil.copy(FILES / "access.jsonl", tmp_path))
    with open_log(path) as file:
        log = AccessLog(file)
        log.note("refused", "127.0.0.1", "wrong password", mountpoint="BASE")
        log.flush()
    old, new = map(json.loads, path.read_text().splitlines())
    assert new | {"time": old["time"]} == old


def test_its_track_opens_whole():
    stored, track = rows(FILES / "track.csv"), read_track(FILES / "track.csv")
    assert track.ecef_m.tolist() == [[float(row[f"{k}_m"]) for k in "xyz"] for row in stored]
    assert track.corrected.all()


def test_the_same_command_writes_the_same_columns_first(tmp_path):
    for receiver in BASE, ROVER:
        (tmp_path / receiver.name).write_bytes(log_of(receiver))
    command("solve", "ROVER", "--base", "BASE", "--date", "2024-05-15", "-o", "a.csv", cwd=tmp_path)
    for old, new in zip(rows(FILES / "track.csv"), rows(tmp_path / "a.csv"), strict=True):
        assert list(new)[: len(old)] == list(old)
        for key in "gps_week", "gps_tow", "utc", "mode", "satellites", "hdop", "age_s", "station":
            assert new[key] == old[key], key
        for key in "x_m", "y_m", "z_m", "height_m", "clock_m":
            assert float(new[key]) == pytest.approx(float(old[key]), abs=1), key
