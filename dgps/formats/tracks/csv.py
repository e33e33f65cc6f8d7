"""The solution CSV as a track format."""

from dgps.formats.solution_csv import HEADER, encode_rows
from dgps.formats.tracks.encoder import TrackEncoder
from dgps.solutions import Solutions


class CsvEncoder(TrackEncoder):
    name = "CSV"
    header = HEADER

    def encode(self, solutions: Solutions) -> bytes:
        return encode_rows(solutions, self.leap_s)

    def is_row(self, line: bytes) -> bool:
        return line.count(b",") == HEADER.count(b",")
