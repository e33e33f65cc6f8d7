import io
import json

import pytest

from base_station.caster.users import password_matches, read_users
from dgps.errors import DgpsError
from dgps.settings.command_line import parse_arguments
from dgps_cli import user as command
from tests.support import dgps


@pytest.fixture
def path(tmp_path):
    return tmp_path / "users.json"


@pytest.fixture
def user(path, monkeypatch):
    def user(words, typed="pw\n"):
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        command.run(parse_arguments(command.Settings, "", [*words.split(), "--users", str(path)]))

    return user


def test_the_command_keeps_a_salted_hash_in_a_private_versioned_file(path, user):
    done = dgps("user", "add", "me@example.org", "--users", path, input="hunter2 \r\n")
    user("add twin", "hunter2 \n")
    first, second = read_users(path).values()
    assert password_matches("hunter2 ", first.password_hash)
    assert not password_matches("hunter2", first.password_hash)
    assert first.password_hash != second.password_hash
    assert "hunter2" not in path.read_text() + done.stderr + done.stdout
    assert (json.loads(path.read_text())["version"], path.stat().st_mode & 0o777) == (1, 0o600)


def test_adding_again_changes_only_what_is_given(path, user, capsys):
    user("add ann --mountpoints A,B /C --connections 2")
    before = read_users(path)["ann"]
    user("add ann --connections 3")
    assert read_users(path)["ann"].password_hash == before.password_hash
    user("add ann --password new")
    assert password_matches("new", read_users(path)["ann"].password_hash)
    user("add bob"), user("add cy"), user("remove cy"), user("list")
    assert capsys.readouterr().out == "ann: A B C, at most 3 at once\nbob: every mountpoint\n"


@pytest.mark.parametrize(
    ("words", "typed", "cause"),
    [
        ("add a:b", "pw", "no colon"),
        ("add", "pw", "name the user"),
        ("add bob", "", "give a password"),
        ("add bob --mountpoints a;b", "pw", "cannot name a mountpoint"),
        ("remove bob", "", "no user is named"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(path, user, words, typed, cause):
    user("add ann")
    before = path.read_bytes()
    with pytest.raises(DgpsError, match=cause):
        user(words, typed)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("listen: 2101\n", "json:1: not a users file"),
        ("[]", "not a users file"),
        ('{"version": 2, "users": {}}', "of version 1"),
        ('{"version": 1, "users": {"ann": {"password_hash": "plain"}}}', "'ann' needs"),
    ],
)
def test_a_file_that_is_not_ours_is_left_alone(path, user, text, cause):
    path.write_text(text)
    with pytest.raises(DgpsError, match=cause):
        user("add bob")
    assert path.read_text() == text
