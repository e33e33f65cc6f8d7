"""New settings for a running base, and the frame that it announces."""

from dataclasses import replace

import pytest

from dgps.crs import Frame
from dgps.errors import ConfigError
from dgps.observations import Station
from dgps.simulation import Receiver, Sky, simulate
from tests.bases import Bench

SKY, BASE = Sky("G"), Receiver("BASE")


def fed(folder, seconds=10, **settings):
    bench = Bench(folder, **settings)
    bench.feed(list(simulate(SKY, BASE, seconds))[1:])
    return bench


def reload(bench, **changes):
    settings = replace(bench.settings, **changes)
    bench.pipeline.configure(settings, bench.pipeline.position_for(settings))
    return bench.pipeline.position


def test_a_new_position_is_tried_before_it_is_served(tmp_path):
    bench, wrong_m = fed(tmp_path, base_ecef=BASE.ecef_m), BASE.neighbour("", 500).ecef_m
    with pytest.raises(ConfigError, match=r"with the new position, .* (49\d|50\d) m from"):
        reload(bench, base_ecef=wrong_m)
    assert bench.pipeline.station.antenna_ecef_m == BASE.ecef_m
    nearby_m = BASE.neighbour("", 1).ecef_m
    assert reload(bench, base_ecef=nearby_m).ecef_m == nearby_m
    assert reload(bench, base_ecef=wrong_m, integrity=False).ecef_m == wrong_m


def test_a_new_survey_time_applies_to_the_survey_under_way(tmp_path):
    bench = fed(tmp_path, survey_time=3600)
    assert "a survey of 5 s" in reload(bench, survey_time=5).describe()
    bench.feed([list(simulate(SKY, BASE, 12))[-1][-1:]])
    assert bench.pipeline.position.source == "survey" and bench.settings.survey_path.exists()


def test_an_unsaved_survey_outlasts_a_reload_and_is_saved_once_it_can_be(tmp_path):
    bench = fed(tmp_path, survey_time=5, survey=tmp_path / "absent" / "survey.json")
    ecef_m = bench.pipeline.position.ecef_m
    assert "not saved" in reload(bench).unsaved
    position = reload(bench, survey=tmp_path / "survey.json")
    assert ecef_m and position.ecef_m == ecef_m and not position.unsaved
    assert (tmp_path / "survey.json").exists()


def test_the_frame_is_announced_but_a_standalone_survey_stays_itrf(tmp_path):
    frame = Frame.parse("EPSG:7930")
    bench = fed(tmp_path, base_ecef=BASE.ecef_m, base_crs=frame)
    assert bench.heard("rtcm3", SKY.start_ns, Station)[-1].crs == "ETRF2000"
    bench = fed(tmp_path, survey_time=5, base_crs=frame)
    assert bench.pipeline.station.crs.startswith("ITRF2020@20")
    assert "not in ETRF2000" in bench.pipeline.position.describe()
