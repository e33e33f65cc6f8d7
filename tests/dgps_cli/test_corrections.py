import csv
import re
from dataclasses import replace

import numpy as np
import pytest

from dgps.corrections import RangeCorrections
from dgps.files.recording import Recording
from dgps.gpstime import describe
from dgps.observations import Observations, Station
from dgps.signals import satellite_name
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import as_rtcm3
from tests.in_process import dgps
from tests.support import case

BASE = Receiver("BASE")
ELSEWHERE = BASE.neighbour("", 500).ecef_m


@pytest.fixture(scope="module")
def events():
    return list(simulate(Sky("GE"), BASE, 20))


@pytest.fixture
def log(events, tmp_path):
    (path := tmp_path / "base.rtcm3").write_bytes(as_rtcm3(events))
    return path


def sets(path):
    return [each for each in Recording([path]) if isinstance(each, RangeCorrections)]


def test_a_csv_holds_the_streams_corrections_and_those_of_the_other_systems(log, tmp_path):
    dgps("corrections", log, "-o", stream := tmp_path / "out.rtcm2")
    dgps("corrections", log, "-o", table := tmp_path / "out.CSV")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    last = {row["satellite"]: row for row in rows}
    assert {name[0] for name in last} == {"G", "E"} and {row["state"] for row in rows} == {"good"}
    sent = sets(stream)[-1]
    tabled_m = [float(last[satellite_name(each)]["prc_m"]) for each in sent.satellite]
    np.testing.assert_allclose(tabled_m, sent.prc_m, atol=0.03)


def test_a_window_chooses_the_epochs(events, log, tmp_path):
    start_ns = next(each for each in events if isinstance(each, Observations)).time_ns[10]
    out = tmp_path / "out.rtcm2"
    dgps("corrections", tmp_path, "--start", describe(start_ns), "--interval", 5, "-o", out)
    assert len(sets(out)) == 2


def test_a_wrong_position_is_unhealthy_from_the_first_epoch_unless_that_is_wanted(log, tmp_path):
    out = tmp_path / "out.rtcm2"
    said = dgps("corrections", log, "--base-ecef", *ELSEWHERE, "-o", out).stderr
    assert float(re.search(r"is (\d+) m from its stated", said)[1]) == pytest.approx(500, abs=3)
    assert sets(out) and not any(each.healthy for each in sets(out))
    dgps("corrections", log, "--base-ecef", *ELSEWHERE, "--no-integrity", "-o", out)
    assert sets(out) and all(each.healthy for each in sets(out))


def test_a_stream_that_mends_its_position_is_followed(events, log, tmp_path):
    sky = [each for each in events if not isinstance(each, Station | Observations)]
    block = Observations.concatenate([each for each in events if isinstance(each, Observations)])
    wrong = replace(BASE.station, antenna_ecef_m=ELSEWHERE)
    log.write_bytes(as_rtcm3([wrong, *sky, block[:10]]) + as_rtcm3([BASE.station, block[10:]]))
    said = dgps("corrections", log, "-o", out := tmp_path / "out.rtcm2").stderr
    assert "stated position moved by 500.0" in said
    assert [each.healthy for each in sets(out)] == [False] * 10 + [True] * 10


def test_a_network_refuses_a_csv(tmp_path):
    result = dgps("corrections", "--network", "n.yaml", "-o", tmp_path / "x.csv", check=False)
    assert result.returncode and "OUT.rtcm3" in result.stderr


def test_a_sound_base_in_the_tropics_is_healthy_with_no_ionosphere_terms(tmp_path):
    folder, facts = case("field/santodomingo_f9p_1km")
    sky = "--nav", folder / facts["nav"][0], "--base-ecef", *facts["base_ecef"]
    dgps("corrections", folder / facts["base"], *sky, "-o", out := tmp_path / "out.rtcm2")
    assert sets(out) and all(each.healthy for each in sets(out))
