"""A serial port as a Twisted transport, opened for us alone."""

# Twisted's descriptor classes carry no annotations.
# mypy: allow-untyped-calls

import errno
import fcntl
import os
import termios
from contextlib import suppress
from typing import Any

import serial
from twisted.internet import abstract, fdesc, main
from twisted.python.failure import Failure

from dgps.errors import DgpsError
from dgps.links.address import Link

BITS_PER_BYTE = 10  # with the start and stop bits

_PSEUDO_TERMINAL_MAJORS = range(136, 144)
_IN_USE = "the port is in use by another program, perhaps gpsd or ModemManager"
_ADVICE = {
    errno.ENOENT: "no such device; is it plugged in?",
    errno.EACCES: "permission denied; add this user to the group dialout",
    errno.EBUSY: _IN_USE,
    errno.EAGAIN: _IN_USE,
}


class SerialPort(abstract.FileDescriptor):
    """Twisted's own cannot lock the port, and fills the driver with seconds of stale output."""

    def __init__(self, link: Link, protocol: Any, reactor: Any) -> None:
        super().__init__(reactor)
        self._port = _open(link)
        self._protocol, self._clock = protocol, reactor
        self._bytes_per_s = link.baud / BITS_PER_BYTE
        self.connected = 1
        self.startReading()
        protocol.makeConnection(self)

    def fileno(self) -> int:
        return self._port.fileno() if self._port.is_open else -1

    def doRead(self) -> Any:
        return fdesc.readFromFD(self.fileno(), self._protocol.dataReceived)

    def writeSomeData(self, data: bytes) -> Any:
        try:
            waiting_s = self._port.out_waiting / self._bytes_per_s
        except OSError:
            return main.CONNECTION_LOST
        if waiting_s > 0.2:
            self.stopWriting()
            self._clock.callLater(waiting_s - 0.1, lambda: self.connected and self.startWriting())
            return 0
        return fdesc.writeToFD(self.fileno(), data)

    def abortConnection(self) -> None:
        self.connectionLost(Failure(main.CONNECTION_DONE))

    def connectionLost(self, reason: Failure) -> None:
        if not self.connected:
            return
        super().connectionLost(reason)
        with suppress(OSError, termios.error):
            if self._port.out_waiting:  # or closing would wait for a slow line
                self._port.reset_output_buffer()
        self._port.close()  # at once: a device that is still held returns under another name
        self._protocol.connectionLost(reason)


def _open(link: Link) -> serial.Serial:
    try:
        port = serial.Serial(link.device, link.baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        cause = _ADVICE.get(getattr(error, "errno", None) or 0)
        raise DgpsError(cause or f"not a serial port that runs at {link.baud} baud") from None
    # pyserial's lock binds only those who ask for it; TIOCEXCL binds all. On a pseudo-terminal
    # it would outlive this process and lock out the next.
    with suppress(OSError):
        if os.major(os.fstat(port.fileno()).st_rdev) not in _PSEUDO_TERMINAL_MAJORS:
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    return port
