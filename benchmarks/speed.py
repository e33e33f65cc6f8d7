"""`dgps solve` beside RTKLIB's rnx2rtkp, whole processes, on a day of plain RINEX and on ten.

The ten days are the real one, repeated a week apart, which leaves its ephemerides true.
"""

import argparse
import re
import sys
import tempfile
from compileall import compile_dir
from datetime import date, timedelta
from pathlib import Path
from statistics import median

from measuring import DGPS, Cost, cost, pair, plain, rnx2rtkp

DAYS = 10
DATED = re.compile(
    r"^(?: (\d\d) ([ \d]\d) ([ \d]\d)(?= [ \d]\d )|[A-Z]\d\d (\d{4} \d\d \d\d))", re.M
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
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
        compile_dir(Path(__file__).parents[1], quiet=1, rx=re.compile(r"/\."))  # as pip does
        runs = [[*map(cost, commands.values())] for _ in range(rounds)]
        one, ten = ((scratch / each).read_text().count(",dgps,") for each in ("one.csv", "ten.csv"))
    if one != facts["epochs"] or ten != DAYS * one:
        sys.exit(f"dgps corrected only {one} and {ten} epochs")

    costs = [Cost(*map(median, zip(*column, strict=True))) for column in zip(*runs, strict=True)]
    print("| run | wall s | CPU s | peak MB | wall over the row above |\n|---|---|---|---|---|")
    for title, each, above in zip(commands, costs, [None, *costs], strict=False):
        ratio = f"{each.wall_s / above.wall_s:.2f}" if above else ""
        peak = f"{each.peak_mb:.0f}" if above else ""  # a child's peak is never under our own
        print(f"| {title} | {each.wall_s:.2f} | {each.cpu_s:.2f} | {peak} | {ratio} |")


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
