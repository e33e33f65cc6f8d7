"""Links for ordinary, blocking programs. The caller needs no event loop."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Real
from queue import Empty, Full, Queue
from threading import Event, Thread

from dgps.arguments import expect, wrong
from dgps.errors import ConfigError, DgpsError
from dgps.formats.ntrip.sourcetable import Stream
from dgps.links.address import Link

MAX_WAITING_READS = 1000  # past that the link waits for its reader


def read_link(
    link: str | Link, *, timeout_s: float = 30.0, gga: Callable[[], bytes | None] | None = None
) -> Iterator[bytes]:
    """The bytes of a serial, TCP, UDP or NTRIP link as they come, until the caller stops asking.

    Raises DgpsError if the first attempt to connect fails, or if nothing comes for `timeout_s`.
    A shorter break is mended unnoticed. `gga` gives the sentence that a virtual station needs,
    or None while there is no position; it is called from another thread.
    """
    expect("link", link, str | Link, 'a text such as "ntrip://HOST:2101/MOUNT"')
    if not (isinstance(timeout_s, float | Real) and timeout_s > 0):
        raise ConfigError("timeout_s must be a positive number of seconds")
    if not (gga is None or callable(gga)):
        raise wrong("gga", "a function that gives the sentence", gga)
    return _read(link if isinstance(link, Link) else Link.parse(link), timeout_s, gga)


def fetch_sourcetable(link: str | Link, timeout_s: float = 10.0) -> list[Stream]:
    """The streams that a caster lists. Any mountpoint in the link is ignored."""
    from dgps.links.listen import request_sourcetable

    link = link if isinstance(link, Link) else Link.parse(link, whole_caster=True)
    if not link.is_ntrip:
        raise ConfigError(f"{link}: only a caster has a sourcetable; give ntrip://HOST:PORT")
    return request_sourcetable(link, timeout_s)


def _read(link: Link, timeout_s: float, gga: Callable[[], bytes | None] | None) -> Iterator[bytes]:
    from dgps.links.listen import listen  # Twisted takes a while to import

    arrivals: Queue[bytes | Exception] = Queue(MAX_WAITING_READS)
    closed, last_fault = Event(), ""

    def hand_over(arrival: bytes | Exception) -> None:
        while not closed.is_set():
            with suppress(Full):
                arrivals.put(arrival, timeout=0.1)
                break

    def should_stop(fault: str) -> bool:
        nonlocal last_fault
        last_fault = fault
        return closed.is_set()

    def run() -> None:
        try:
            listen(link, math.inf, hand_over, gga=gga, should_stop=should_stop)
        except Exception as error:
            hand_over(error)

    thread = Thread(target=run, name=f"dgps {link}", daemon=True)
    thread.start()
    try:
        while True:
            try:
                arrival = arrivals.get(timeout=None if math.isinf(timeout_s) else timeout_s)
            except Empty:
                cause = f": {last_fault}" if last_fault else ""
                raise DgpsError(f"{link}: no data for {timeout_s:g} s{cause}") from None
            if isinstance(arrival, Exception):
                raise arrival
            yield arrival
    finally:
        closed.set()
        thread.join(timeout=1)  # so that a serial port can be opened again at once
