"""Other `dgps` commands as processes that never outlive this one."""

import ctypes
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from dgps.errors import DgpsError
from dgps.links.address import LOOPBACK, Address

STOP_WITHIN_S = 10
_PR_SET_PDEATHSIG = 1


class Children:
    """A context. Each child runs in `folder` and logs there, to COMMAND.log."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __contains__(self, command: str) -> bool:
        return command in self._processes

    def __enter__(self) -> "Children":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_WITHIN_S)
            process.kill()
            process.wait()

    def start(self, command: str, *arguments: object) -> None:
        with (self._folder / f"{command}.log").open("xb") as log:
            self._processes[command] = subprocess.Popen(
                [sys.executable, "-m", "dgps_cli", command, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                start_new_session=True,  # Ctrl-C is for us; we then stop the children
                preexec_fn=_end_with_parent if sys.platform == "linux" else None,
            )

    def check(self) -> None:
        for command, process in self._processes.items():
            if process.poll() is not None:
                log = self._folder / f"{command}.log"
                last = "".join(log.read_text(errors="replace").splitlines()[-1:])
                raise DgpsError(f"`dgps {command}` has stopped; {log} ends with: {last}")


def _end_with_parent() -> None:
    """prctl(2): this works even if the parent is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))


def free_addresses(count: int) -> list[Address]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [Address(LOOPBACK, each.getsockname()[1]) for each in held]
