"""The `dgps` command without a new process, whose imports would cost more than most runs."""

import io
import logging
from contextlib import chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess

from dgps_cli.main import main

_LOGGERS = "", "dgps", "base_station", "rover", "dgps_cli"


def dgps(*arguments, check=True, cwd="."):
    """As `tests.support.dgps`, for the tools. Not for `-o -`, which writes bytes."""
    root, out, err = logging.getLogger(), io.StringIO(), io.StringIO()
    handlers, levels = root.handlers[:], [logging.getLogger(name).level for name in _LOGGERS]
    root.handlers.clear()  # or the command would close pytest's
    try:
        with redirect_stdout(out), redirect_stderr(err), chdir(cwd):
            status = main([*map(str, arguments)])
    finally:
        root.handlers[:] = handlers
        for name, level in zip(_LOGGERS, levels, strict=True):
            logging.getLogger(name).setLevel(level)
    assert not check or status == 0, err.getvalue()
    return CompletedProcess(arguments, status, out.getvalue(), err.getvalue())
