"""The account of what a reader has had to leave out of one file, and the limits on that."""

from dgps.errors import FormatError
from dgps.events import Notice

MAX_NOTICES = 10
FREE_LINES = 50  # may be lost however short the file
MAX_SURPLUS_LINES = 100_000  # of blank and damaged lines over good ones, at any point


class Damage:
    """One bad line never costs a file. But where most lines are bad, the rest deserve no trust."""

    def __init__(self, name: str) -> None:
        self.good_lines = 0
        self._name = name
        self._lost_lines = self._blank_lines = self._faults = 0
        self._first = 0, ""
        self._notices: list[Notice] = []

    def note(self, line: int, cause: str, outcome: str) -> None:
        if not self._faults:
            self._first = line, cause
        self._faults += 1
        if self._faults <= MAX_NOTICES:
            self._notices.append(Notice(f"line {line}: {cause}; {outcome}"))

    def lose(self, lines: int) -> None:
        self._lost_lines += lines
        if self._lost_lines > self.good_lines + MAX_SURPLUS_LINES:
            raise self._refusal()

    def pass_blank(self, line: int, count: int = 1) -> None:
        self._blank_lines += count
        if self._blank_lines > 2 * self.good_lines + MAX_SURPLUS_LINES:
            raise FormatError(
                f"{self._name}:{line}: blank lines outnumber the data by more than the limit of "
                f"{MAX_SURPLUS_LINES}"
            )

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def close(self) -> list[Notice]:
        """At the end of the file."""
        if self._lost_lines > max(self.good_lines, FREE_LINES):
            raise self._refusal()
        if self._faults > MAX_NOTICES or self._lost_lines > self.good_lines // 10 + 100:
            total = self._lost_lines + self.good_lines
            text = f"damaged places in all: {self._faults}; lines left out: {self._lost_lines}"
            self._notices.append(Notice(f"{text} of {total}"))
        return self.take_notices()

    def _refusal(self) -> FormatError:
        line, cause = self._first
        return FormatError(
            f"{self._name}:{line}: {cause}; from there on more than half of the file is lost to "
            "damage, which is the limit; fetch or convert it again"
        )
