from twisted.internet.task import Clock

from dgps.links.address import Link
from dgps.links.receiver import Receiver
from rover.live.streams import BACKLOG_BYTES, MAX_BACKLOG_READS, CorrectionStream


def test_large_reads_put_off_the_solving_but_a_flood_cannot_stop_it():
    link, clock = Link.parse("tcp://127.0.0.1:1"), Clock()  # never dialled
    hooks = dict.fromkeys(("on_bytes", "on_connect", "on_week", "gga"), lambda *_: None)
    own = Receiver(link, len, clock=clock)
    stream = CorrectionStream((link,), own, len, hint_ns=None, clock=clock, **hooks)

    def after(size_bytes):
        stream.receiver._feed(bytes(size_bytes))
        return stream.has_backlog()

    assert [after(size) for size in (2000, BACKLOG_BYTES, 2000)] == [False, True, False]
    flood = [after(BACKLOG_BYTES) for _ in range(MAX_BACKLOG_READS + 2)]
    assert flood == [True] * MAX_BACKLOG_READS + [False, True]
