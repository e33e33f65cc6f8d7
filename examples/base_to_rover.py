"""A base and a rover joined by bytes: range corrections as RTCM 2.3, such as a radio carries.

python examples/base_to_rover.py ROVER BASE NAV track.gpx
"""

import sys
from collections.abc import Iterator

import dgps


def transmit(base_file: str, nav: str) -> Iterator[bytes]:
    base = dgps.Base(dgps.read_navigation(nav), station_id=7)  # its position is in the file
    for event in dgps.Recording(base_file):
        yield base.correct(event).rtcm2  # `.rtcm3` has the carrier too, for centimetres


def main(rover_file: str, base_file: str, nav: str, track: str) -> None:
    own = dgps.Recording(rover_file)
    # RTCM 2.3 tells its week only modulo 1024, so the decoder needs a rough time.
    first = next(event for event in own if isinstance(event, dgps.Observations))
    decoder = dgps.StreamDecoder(int(first.time_ns[0]))
    heard = (event for data in transmit(base_file, nav) for event in decoder.feed(data))

    rover = dgps.Rover(dgps.read_navigation(nav))
    fixes = dgps.Solutions.concatenate(dgps.solve_in_step(rover, own, heard))
    dgps.write_track(track, fixes)
    print(f"{(fixes.mode == dgps.Mode.DGPS).sum()} of {len(fixes)} epochs are corrected")
    print("last X Y Z:", *fixes.ecef_m[-1].round(3))


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    main(*sys.argv[1:])
