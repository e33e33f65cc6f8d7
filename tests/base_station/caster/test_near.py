import pytest

from base_station.caster import near
from tests.casters import epoch, gga, login, message, save_users, station
from tests.link_support import wait_until

CONFIG = """
users: users.json
mountpoints:
  WEST: {source_password: up-west, public: true}
  EAST: {source_password: up-east, public: true}
  MID: {source_password: up-mid}
  TEST: {source_password: up-test, public: true, near: false}
"""
PLACES = {"WEST": (52, 4), "EAST": (52, 6), "MID": (52, 5), "TEST": (52, 4.5)}


@pytest.fixture
def network(start, tmp_path, monkeypatch):
    monkeypatch.setattr(near, "SILENT_S", 1e9)
    save_users(tmp_path, ann="pw")
    caster = start(CONFIG)
    sources = {name: caster.source(name) for name in PLACES}
    for name, place in PLACES.items():
        caster.upload(sources[name], name, station(*place))
    wait_until(lambda: "NEAR" in caster.table())
    return caster, sources


def move(caster, rover, lon_deg):
    rover.send(gga(52, lon_deg))
    wait_until(lambda: caster.status()["clients"][0]["lon_deg"] == pytest.approx(lon_deg))
    return caster.status()["clients"][0]["base"]


def test_a_rover_follows_the_nearest_base_but_does_not_flap_on_the_border(network):
    caster, sources = network
    assert caster.table()["NEAR"][11] == "1"
    rover = caster.client("NEAR")
    assert [move(caster, rover, lon) for lon in (4.5, 5.02, 4.98, 5.03)] == ["WEST"] * 4
    caster.upload(sources["EAST"], "EAST", epoch(1))
    caster.upload(sources["WEST"], "WEST", epoch(2))
    assert [move(caster, rover, lon) for lon in (5.2, 4.98)] == ["EAST"] * 2
    caster.upload(sources["WEST"], "WEST", epoch(3))
    caster.upload(sources["EAST"], "EAST", epoch(4))
    rover.expect(station(52, 4) + epoch(2) + station(52, 6) + epoch(4))


def test_a_rover_fails_over_and_comes_back_without_another_gga(network):
    caster, sources = network
    rover = caster.client("NEAR")
    rover.send(gga(52, 4.1))
    rover.expect(station(52, 4))
    sources["WEST"].close()
    rover.expect(station(52, 6))
    caster.source("WEST").send(station(52, 4))
    rover.expect(station(52, 4))


def test_a_silent_base_is_left_for_one_that_sends(network, monkeypatch):
    caster, sources = network
    rover = caster.client("NEAR")
    assert move(caster, rover, 4.1) == "WEST"
    monkeypatch.setattr(near, "SILENT_S", -0.5)

    def has_moved():
        sources["EAST"].send(message(1013))
        return caster.status()["clients"][0]["base"] == "EAST"

    wait_until(has_moved)


def test_a_private_base_serves_only_while_the_user_may_read_it(network):
    caster, sources = network
    rover = caster.client("NEAR", login("ann:pw"))
    rover.send(gga(52, 4.9))
    rover.expect(station(52, 5))
    save_users(caster.folder, ann=("pw", ()))
    caster.reload(CONFIG)
    caster.upload(sources["MID"], "MID", epoch())
    rover.expect(station(52, 4))


def test_near_can_be_closed(network):
    caster, _ = network
    caster.reload(CONFIG + "  NEAR: {public: false}")
    assert " 401 " in caster.get("NEAR").reply()
    caster.client("NEAR", login("ann:pw"))
