"""The time and memory of `dgps solve`, as whole processes.

It runs beside RTKLIB's rnx2rtkp on a day of plain RINEX, and alone on ten. The ten days are the
real one, repeated a week apart, which leaves its ephemerides true.
"""

import argparse
import re
import sys
import tempfile
from compileall import compile_dir
from concurrent.futures import ProcessPoolExecutor
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from measuring import DGPS, Case, Cost, cost, head, line, pair, plain, rnx2rtkp

DAYS = 10
ROOT = Path(__file__).resolve().parents[1]
DATED = re.compile(
    r"^(?: (\d\d) ([ \d]\d) ([ \d]\d)(?= [ \d]\d )|[A-Z]\d\d (\d{4} \d\d \d\d))", re.M
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--peer", type=Path, help="another checkout, to race on Stromlo's logs")
    parser.add_argument(
        "--both-ways",
        type=float,
        nargs="?",
        const=24,
        metavar="HOURS",
        help="also a simulated day at 1 Hz, of four systems on two bands, and both ways",
    )
    given = parser.parse_args()
    for checkout in filter(None, (ROOT, given.peer)):
        compile_dir(checkout, quiet=1, rx=re.compile(r"/\."))  # as pip does
    zegveld(given.rounds)
    if given.peer:
        stromlo(given.rounds, given.peer)
    if given.both_ways:
        both_ways(given.both_ways)


def stromlo(rounds: int, peer: Path) -> None:
    case = Case("stromlo_rtcm3_70m")
    with tempfile.TemporaryDirectory() as name:
        command = [*DGPS, "solve", case.rover, *case.sky, *case.from_base, "-o", f"{name}/out.csv"]
        runs = [[cost(command, checkout) for checkout in (peer, ROOT)] for _ in range(rounds)]
    table([f"Stromlo, {peer.name}", "Stromlo, this checkout"], runs)


def both_ways(hours: float) -> None:
    with tempfile.TemporaryDirectory() as name:
        base, rover, output = (Path(name, each) for each in ("base", "rover", "out.csv"))
        with ProcessPoolExecutor(1) as apart:  # or our own memory would count as the solver's
            apart.submit(record, base, rover, hours).result()
        command = [*DGPS, "solve", rover, "--base", base, "--date", "2024-05-15", "-o", output]
        runs = [[cost(command), cost([*command, "--both-ways"])]]
        if output.read_text().count(",dgps,") < 0.99 * hours * 3600:
            sys.exit("dgps left simulated epochs uncorrected")
    table([f"forward, {hours:g} simulated hours at 1 Hz", "the same both ways"], runs)


def record(base: Path, rover: Path, hours: float) -> None:
    from dgps.formats.rtcm3.stream import Rtcm3Stream
    from dgps.simulation import Receiver, Sky, simulate

    sky, station = Sky("GREC"), Receiver("BASE")
    for path, receiver in ((base, station), (rover, station.neighbour("ROVER", east_m=5000))):
        with path.open("wb") as file:
            events = simulate(sky, receiver, hours * 3600)
            file.writelines(map(Rtcm3Stream(receiver.station).encode, events))


def zegveld(rounds: int) -> None:
    folder, facts = pair("zegveld_delft_35km")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        day = [
            plain(folder / each, scratch) for each in (facts["rover"], facts["base"], *facts["nav"])
        ]
        commands = {
            "rnx2rtkp, a day": rnx2rtkp(facts, day, scratch / "theirs.pos"),
            "dgps, a day": solve(facts, day, scratch / "one.csv"),
            "dgps, ten days": solve(facts, [*map(repeated, day)], scratch / "ten.csv"),
        }
        runs = [[*map(cost, commands.values())] for _ in range(rounds)]
        one, ten = ((scratch / each).read_text().count(",dgps,") for each in ("one.csv", "ten.csv"))
    if one != facts["epochs"] or ten != DAYS * one:
        sys.exit(f"dgps corrected only {one} and {ten} epochs")
    table(list(commands), runs)


def table(titles: list[str], runs: list[list[Cost]]) -> None:
    """Medians over the rounds."""
    costs = [Cost(*map(median, zip(*column, strict=True))) for column in zip(*runs, strict=True)]
    head("run", "wall s", "CPU s", "peak MB", "wall over the row above", "CPU over it")
    for title, each, above in zip(titles, costs, [None, *costs], strict=False):
        ratios = (each.wall_s / above.wall_s, each.cpu_s / above.cpu_s) if above else ("", "")
        peak = f"{each.peak_mb:.0f}" * ("rnx2rtkp" not in title)  # never under our own peak
        line(title, each.wall_s, each.cpu_s, peak, *ratios)


def solve(facts: dict, files: list[Path], output: Path) -> list[str | Path]:
    rover, base, nav = files
    command = [*DGPS, "solve", rover, "--base", base, "--nav", nav, "--systems", "G", "-o", output]
    return [*command, "--base-ecef", *map(str, facts["base_ecef"])]


def repeated(path: Path) -> Path:
    header, end, body = re.split(r"(END OF HEADER.*\n)", path.read_text("latin-1"), maxsplit=1)
    longer = path.with_suffix(".long")
    with longer.open("w", encoding="latin-1") as file:
        file.write(header + end)
        for weeks in range(DAYS):
            file.write(DATED.sub(lambda found, weeks=weeks: later(found, weeks), body))
    return longer


def later(found: re.Match[str], weeks: int) -> str:
    """The start of a RINEX 2 epoch line or of a RINEX 3 ephemeris."""
    if found[4]:
        day = date(*map(int, found[4].split())) + timedelta(weeks=weeks)
        return f"{found[0][:3]} {day:%Y %m %d}"
    day = date(2000 + int(found[1]), int(found[2]), int(found[3])) + timedelta(weeks=weeks)
    return f" {day:%y} {day.month:2} {day.day:2}"


if __name__ == "__main__":
    main()
