import pytest

from dgps_cli.main import COMMANDS, main
from tests.support import dgps


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_explains_itself(command):
    assert dgps(command, "--help").stdout.startswith(f"usage: dgps {command}")


def test_the_list_of_commands(capsys):
    assert main([]) == 0
    assert {line.split()[0] for line in capsys.readouterr().out.splitlines() if line} >= set(
        COMMANDS
    )


def test_a_misspelt_command_or_flag_is_one_line():
    assert (
        dgps("slove", check=False).stderr
        == "error: unknown command 'slove'; did you mean 'solve'?\n"
    )
    done = dgps("solve", "a.obs", "--maks", "ntrip://me:secret@host/M", check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "secret" not in done.stderr
