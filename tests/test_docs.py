"""The manual's examples run as typed, its options exist, and its links lead somewhere.

A page is played from top to bottom in a copy of the demo's folder. A YAML block is saved under the
name in its first line. Services stay up until the page ends, and only their ports are changed.
"""

import io
import os
import re
import shlex
import shutil
import subprocess
from collections import defaultdict
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import pytest

from dgps.settings.command_line import parse_arguments
from dgps.settings.fields import settings_of
from dgps_cli.main import COMMANDS, SERVICES
from tests import in_process
from tests.link_support import wait_until
from tests.manual_files import write_manual_files
from tests.processes import Services, read_rows
from tests.support import ROOT, dgps, free_port, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
HARDWARE = "# needs hardware\n"
ABOVE_THE_DEMO = "README.md", "first-fix.md", "tutorial.md", "library.md"
PORTS = re.compile(r"(?<![\d.])(?:500\d|210\d|10110)(?![\d.])")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(script):
    lines = (shlex.split(line, comments=True) for line in script.replace("\\\n", "").splitlines())
    return [words for words in lines if words]


def settings_class(command):
    return import_module(f"dgps_cli.{command}").Settings


@cache
def flags(command):
    found = {"--help", "--config"}
    for setting in settings_of(settings_class(command)):
        if setting.has_flag and not setting.option.positional:
            found |= {setting.label, setting.option.short}
            if setting.default is True:
                found.add(f"--no-{setting.label[2:]}")
    return found


class Reader:
    """Does what a page says."""

    def __init__(self, services):
        self._start, self._ports = services, defaultdict(free_port)
        self._rover = None

    def follow(self, language, text):
        assert language in ("sh", "yaml", "python", "text")
        if language == "python":
            exec(text, {})
        elif language == "yaml":
            name = re.match(r"# ((\w+?)(-\w+)?\.yaml)\n", text)
            Path(name[1]).write_text(self._on_free_ports(text))
            if name[3] is None:  # a file with a longer name is left to the command that reads it
                parse_arguments(settings_class(name[2]), "dgps", ["--config", name[1]])
        elif language == "sh" and not text.startswith(HARDWARE):
            for words in commands(self._on_free_ports(text)):
                self._type(*words)

    def _on_free_ports(self, text):
        return PORTS.sub(lambda port: str(self._ports[port[0]]), text)

    def _type(self, name, *words):
        if name == "cd":
            os.chdir(*words)
        elif name == "make":  # test_demo.py runs the demo itself
            subprocess.run([program(name), "--dry-run", *words], cwd=ROOT, check=True)
        elif (name, *words) != ("source", ".venv/bin/activate"):
            assert name == "dgps"
            globbed = (sorted(Path().glob(word)) if "*" in word else [word] for word in words)
            self._dgps(*(str(word) for some in globbed for word in some))

    def _dgps(self, command, *words):
        if command in SERVICES and "--check" not in words:
            self._serve(command, words)
            return
        if command == "mark":
            words += "--status", f"127.0.0.1:{self._rover.url.rstrip('/').rpartition(':')[2]}"
        own_process = command in SERVICES or any("://" in word for word in words)
        (dgps if own_process else in_process.dgps)(command, *words)
        for flag, output in pairwise(words):
            assert flag not in ("-o", "--events-output") or Path(output).stat().st_size

    def _serve(self, command, words):
        self._start.folder = Path.cwd()
        if command == "replay":
            assert self._start(command, *words).links
            return
        service = self._start(command, *words, "--status", 0)
        assert service.url
        if command == "rover":
            self._rover = service
            (track,) = parse_arguments(settings_class(command), "dgps", words).output
            wait_until(lambda: any(row["mode"] == "dgps" for row in read_rows(track)))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_manual_files(tmp_path_factory.mktemp("manual"))


@each_page
def test_examples_run_as_typed(page, demo, tmp_path, monkeypatch):
    folder = shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path if page.name in ABOVE_THE_DEMO else folder)
    monkeypatch.setattr("sys.stdin", io.StringIO("a password\n"))
    with Services(folder) as services:
        reader = Reader(services)
        if page.name == "field.md":  # it goes on from the first guide's replay and base
            *_, (_, live) = BLOCK.findall((ROOT / "docs" / "first-fix.md").read_text())
            reader.follow("sh", live.partition("dgps rover")[0])
        for language, text in BLOCK.findall(page.read_text()):
            reader.follow(language, text)


@each_page
def test_every_command_and_option_that_is_named_exists(page):
    text = page.read_text()
    scripts = [script for language, script in BLOCK.findall(text) if language == "sh"]
    quoted = re.findall(r"`([^`]+)`", BLOCK.sub("", text))
    lines = [" ".join(words) for script in scripts for words in commands(script)]
    for line in lines + quoted:
        if typed := re.search(r"(?:^|/bin/)dgps ([a-z]+)(.*)", line, re.S):
            assert typed[1] in COMMANDS, line
            assert set(re.findall(r"\s(--?[a-z][a-z\d-]*)", typed[2])) <= flags(typed[1]), line
        elif line.startswith("--"):
            for flag in re.findall(r"--[a-z][a-z\d-]*", line):
                assert any(flag in flags(command) for command in COMMANDS), line


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text()).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in titles]


def test_the_readme_leads_to_every_page_and_a_plain_clone_is_enough():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []
    assert sum(page.read_text().count("../shared") for page in PAGES) <= 2
