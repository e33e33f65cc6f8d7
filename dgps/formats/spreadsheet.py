"""Tables and numbers as spreadsheets and people write them. Faults raise ValueError."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dgps.gpstime import SECOND_NS, WEEK_NS

HEADER_WITHIN_LINES = 60
GPS_TIME_COLUMNS = {
    "week": ("gpsweek", "week"),
    "tow": ("gpstow", "gpstows", "tow", "tows", "gpssow", "sow", "gpsseconds", "secondsofweek"),
}

_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3})+|[-+]?\d{1,3}([.,]\d{3})+[.,]\d+")


class Lines:
    """Lines that remember which one was given out last."""

    def __init__(self, text: str) -> None:
        self._lines = iter(text.split("\n"))
        self.number = 0

    def __iter__(self) -> Iterator[str]:
        for line in self._lines:
            self.number += 1
            yield line


@dataclass(frozen=True)
class Table:
    """The lines below a header."""

    lines: Lines
    delimiter: str
    titles: list[str]
    columns: dict[str, int]

    def rows(self, needed: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """The number of each line that holds data, and its cells by key."""
        least, width = 1 + max(self.columns[key] for key in needed), len(self.titles)
        for cells in csv.reader(self.lines, delimiter=self.delimiter, skipinitialspace=True):
            if (
                cells == self.titles
                or not "".join(cells).strip()
                or cells[0].startswith(("#", "```"))
            ):
                continue
            if len(cells) < least:
                raise ValueError(f"the row has only {len(cells)} of {width} columns")
            if "".join(cells[width:]).strip():
                raise ValueError("the row has more columns than the header; use decimal points")
            named = {key: cells[at].strip() for key, at in self.columns.items() if at < len(cells)}
            yield self.lines.number, named


def find_table(
    lines: Lines, names: Mapping[str, Sequence[str]], layouts: Sequence[Sequence[str]]
) -> Table | None:
    """Read up to a header that has all the keys of one layout. `names` gives each key's titles."""
    for line in lines:  # a title, or Excel's `sep=;`, may stand above the header
        delimiter = find_delimiter(line)
        titles = next(csv.reader([line[:4096]], delimiter=delimiter, skipinitialspace=True), [])
        columns = _find_columns(titles, names)
        if any(columns.keys() >= set(layout) for layout in layouts):
            return Table(lines, delimiter, titles, columns)
        if lines.number >= HEADER_WITHIN_LINES:
            break
    return None


def find_delimiter(line: str) -> str:
    return max(";\t|,", key=line.count)


def _find_columns(titles: list[str], names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    plain = [re.sub(r"[^a-z0-9]", "", title.lower()) for title in titles]
    found = {}
    for key, choices in names.items():
        if name := next((name for name in choices if name in plain), None):
            if plain.count(name) > 1:
                raise ValueError(f"two columns are named {titles[plain.index(name)]!r}")
            found[key] = plain.index(name)
    return found


def parse_gps_ns(week: str, tow: str) -> int:
    if grouped := re.fullmatch(r"[1-9]([.,])\d{3}", week.strip()):  # a week has no decimals
        week, tow = week.replace(grouped[1], ""), tow.replace(grouped[1], "")
    weeks, tow_s = parse_number(week, "the GPS week"), parse_number(tow, "the time of week")
    if weeks % 1 or not 0 <= tow_s <= WEEK_NS / SECOND_NS:
        raise ValueError(f"expected a GPS week and its seconds, found {week!r} and {tow!r}")
    return checked_ns(int(weeks) * WEEK_NS + round(tow_s * SECOND_NS))


def checked_ns(time_ns: int) -> int:
    if not 0 <= time_ns < 10_000 * WEEK_NS:
        raise ValueError("the time is outside GPS weeks 0 to 9999")
    return time_ns


def parse_number(cell: str, what: str = "a coordinate") -> float:
    """As a spreadsheet of any country writes it. A lone comma or point is the decimal mark."""
    if _PLAIN.fullmatch(cell):
        return float(cell)
    text = re.sub(r"[\s'’]", "", cell).replace("\N{MINUS SIGN}", "-")
    if _GROUPED.fullmatch(text):
        text = text.replace(re.findall(r"[.,]", text)[0], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"expected a number for {what}, found {cell[:40]!r}")
    if abs(value) > 1e5 and re.fullmatch(r"[-+]?\d([.,]\d{0,6})?[eE]\+?\d+", text):
        raise ValueError(f"{cell!r} has lost its digits; save the column as plain numbers")
    return value
