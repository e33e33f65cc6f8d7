"""What a config may not do: quote a password, lose one, or take long to be refused."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from base_station.caster import CasterSettings
from base_station.settings import BaseSettings
from dgps.errors import ConfigError
from dgps.settings.config_file import load_config
from dgps.settings.yaml_tree import YamlFault, parse_yaml

ROOF = "mountpoints:\n  ROOF:\n    "


def load(tmp_path, text, cls=CasterSettings):
    (path := tmp_path / "c.yaml").write_text(text + "\n")
    return load_config(cls, path)


@pytest.mark.parametrize(
    "line",
    [
        *(f"source_password: {mark}Xk9secret" for mark in [*"*&!#@`%|>[{'\"", "!!", "!Xk9!"]),
        "source_password: &Xk9 secret",
        "source_password: !Xk9 secret",
        "source_password: Xk9: secret",
        "source_password:Xk9secret",
        "{source_password:Xk9secret, public: true}",
        "{source_password: a,Xk9secret}",
    ],
)
def test_a_password_that_yaml_misreads_is_refused_unquoted(tmp_path, line):
    with pytest.raises(ConfigError, match=r"c\.yaml:[34]: .*quote") as raised:
        load(tmp_path, ROOF + line)
    assert "Xk9" not in str(raised.value) and "secret" not in str(raised.value).split("c.yaml")[1]


@pytest.mark.parametrize(
    "lines",
    [
        "public: true\n      source_password:Xk9secret",
        "public: ntrip://me:Xk9secret@host/M",
        "source_password:Xk9: secret",
    ],
)
def test_a_password_under_another_key_is_not_quoted(tmp_path, lines):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, ROOF + lines)
    assert "Xk9" not in str(raised.value)


def test_the_forms_that_libyaml_alone_refuses_still_open(tmp_path):
    assert list(load(tmp_path, "mountpoints: {A:, B: {public:}}").mountpoints) == ["A", "B"]


def test_quoted_passwords_and_real_aliases_still_serve(tmp_path):
    text = 'mountpoints:\n  A: {source_password: &p "*a&!"}\n  B: {source_password: *p}'
    assert load(tmp_path, text).mountpoints["B"].source_password.value == "*a&!"


@pytest.mark.parametrize(
    "text",
    [
        "outputs:\n  o: &o {to: [&l 'tcp://h:1'" + ",*l" * 999 + "]}\n"
        + "".join(f"  o{number}: *o\n" for number in range(999)),
        "upload: [&l 'tcp://" + "h" * 100_000 + "'" + ",*l" * 999 + "]",
        "upload: " + "[" * 100,
    ],
    ids=["aliases", "long aliases", "depth"],
)  # fmt: skip
def test_a_bomb_is_refused_by_a_stated_limit(tmp_path, text):
    with pytest.raises(ConfigError, match="the limit of"):
        load(tmp_path, text, BaseSettings)


@pytest.mark.parametrize(
    "typed", ["[52.5, -4.25, 70]", "52°30′00″N 4°15′00″W 70 m", "(52.5, −4.25, 7e1)"]
)
def test_a_position_is_taken_as_pasted(tmp_path, typed):
    assert load(tmp_path, f"base_llh: {typed}", BaseSettings).base_llh == (52.5, -4.25, 70)


@given(st.text("ab:-[]{},&*!#'\"|>?% \n\t\0", max_size=40))
def test_any_text_gives_a_tree_or_a_fault_with_its_line(text):
    try:
        assert parse_yaml(text).size >= 1
    except YamlFault as fault:
        assert 1 <= fault.line <= text.count("\n") + 2
