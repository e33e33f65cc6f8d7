"""Finds the command, reads its settings, and turns faults into one line.

A command is the module of its name here, with a `Settings` dataclass and `run(settings)`. Only
that module is imported, so `dgps solve` never pays for Twisted or matplotlib.
"""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from dgps import __version__
from dgps.errors import ConfigError, DgpsError
from dgps.terminal import start_logging

SERVICES = {
    "base": "serve a receiver's corrections over NTRIP",
    "rover": "solve live, from a receiver and a correction link",
    "caster": "run an NTRIP caster on its own",
    "network": "serve virtual stations and wide-area corrections from many bases",
    "replay": "play recordings in step, as live receivers",
}
TOOLS = {
    "demo": "run simulated receivers through a real base and rover",
    "solve": "solve a rover's file, standalone or corrected",
    "compare": "report standalone beside DGPS accuracy",
    "explain": "work one epoch by the textbook, with every number",
    "corrections": "turn a base's file into RTCM 2.3 corrections",
    "inspect": "say what a file or link holds",
    "convert": "convert to RINEX 3 or RTCM 3",
    "quality": "judge a site by its observations",
    "mark": "have the running rover store a named point",
    "install": "set a service up under systemd",
    "init": "find the receiver and write a base's config",
    "survey": "find a base's position",
    "user": "add, remove or list a caster's users",
    "orbits": "compare broadcast with precise orbits and clocks",
    "budget": "combine error terms into an accuracy",
    "timetransfer": "compare two receivers' clocks by common view",
}
COMMANDS = TOOLS | SERVICES

log = logging.getLogger(__name__)


def main(arguments: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help", "help"):
        print(_usage())
        return 0
    if name == "--version":
        print("dgps", __version__)
        return 0
    # Our matrices are small: more BLAS threads only spin. This must precede numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    start_logging(timestamps=name in SERVICES)
    try:
        return _run(name, rest)
    except DgpsError as error:
        log.error("%s", error)
        return 2 if isinstance(error, ConfigError) else 1
    except BrokenPipeError:  # `dgps … | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        log.error("%s", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 1
    except KeyboardInterrupt:
        return 130


def _run(name: str, arguments: Sequence[str]) -> int:
    if name not in COMMANDS:
        from difflib import get_close_matches

        close = get_close_matches(name, COMMANDS, 1)
        hint = f"did you mean {close[0]!r}?" if close else "see `dgps --help`"
        raise ConfigError(f"unknown command {name!r}; {hint}")
    command = _import(f"dgps_cli.{name}")
    from dgps.settings.command_line import parse_arguments  # it brings numpy, so not before now

    return command.run(parse_arguments(command.Settings, f"dgps {name}", arguments)) or 0


def _import(name: str) -> ModuleType:
    """What an import makes lives for good, so the collector is spared it, now and at exit."""
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _usage() -> str:
    lines = ["usage: dgps COMMAND [OPTIONS]    (dgps COMMAND --help lists the options)"]
    for title, commands in (("tools", TOOLS), ("services", SERVICES)):
        lines += ["", f"{title}:", *(f"  {name:14}{text}" for name, text in commands.items())]
    return "\n".join(lines)
