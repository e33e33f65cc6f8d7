"""NTRIP to fixes: a line for each epoch of a live receiver, until Ctrl-C or a link stays silent.

python examples/ntrip_rover.py serial:///dev/ttyACM0 ntrip://USER:PASSWORD@HOST:2101/MOUNT [DATE]

The date is for replayed streams that do not hold their week.
"""

import sys
from queue import Queue
from threading import Thread

import dgps


def main(receiver: str, caster: str, date: str | None = None) -> None:
    arrivals: Queue[tuple[str, bytes | dgps.DgpsError]] = Queue()

    def listen(link: str) -> None:
        try:
            for data in dgps.read_link(link):
                arrivals.put((link, data))
        except dgps.DgpsError as error:
            arrivals.put((link, error))

    decoders = {link: dgps.StreamDecoder(dgps.gps_time_ns(date)) for link in (receiver, caster)}
    for link in decoders:  # read_link blocks, so each link has a thread
        Thread(target=listen, args=[link], daemon=True).start()

    rover = dgps.Rover(dgps.Navigation())  # the ephemerides come in the streams
    while True:
        link, data = arrivals.get()
        if isinstance(data, dgps.DgpsError):
            sys.exit(str(data))
        for event in decoders[link].feed(data):
            if link == caster:
                rover.receive(event)
            elif isinstance(event, dgps.Observations):
                fixes = rover.solve(event)
                for ecef_m, reason in zip(fixes.ecef_m, fixes.reason, strict=True):
                    print(*ecef_m.round(3), reason.text, flush=True)
            else:
                rover.hear_own(event)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
