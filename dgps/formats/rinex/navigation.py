"""The body of a navigation file (tables A6 to A18; RINEX 4.00 for the `>` record lines)."""

import math
import re
from collections import Counter
from collections.abc import Container, Iterator
from typing import Any

from dgps.ephemeris import GlonassEphemeris, KeplerEphemeris, UtcOffset, beidou_message
from dgps.events import Event, Notice
from dgps.formats.lines import Lines, quoted
from dgps.formats.rinex.damage import Damage
from dgps.formats.rinex.fields import reals
from dgps.formats.rinex.header import FIRST_LINE, Header, klobuchar
from dgps.formats.rinex.times import reading_ns
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    HOUR_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    resolve_ns,
    utc_to_gps_ns,
)
from dgps.signals import SATELLITES_PER_SYSTEM, SYSTEMS, satellite_id

FIELD_BYTES = 19
# A Kepler record's first 20 numbers, which every system shares. None needs more than a name.
KEPLER_FIELDS = (
    "af0_s", "af1_s_per_s", "af2_s_per_s2",
    None, "crs_m", "delta_n_rad_per_s", "m0_rad",
    "cuc_rad", "eccentricity", "cus_rad", "sqrt_a_sqrt_m",
    None, "cic_rad", "omega0_rad", "cis_rad",
    "i0_rad", "crc_m", "perigee_rad", "omega_dot_rad_per_s",
    "i_dot_rad_per_s",
)  # fmt: skip
UNKNOWN_TRANSMISSION_S = 0.9999e9
_SYSTEM_OF_KIND_2 = {"N": "G", "G": "R", "H": "S", "E": "E", "L": "E", "J": "J"}
NAVIGATION_KINDS = "".join(_SYSTEM_OF_KIND_2)
_USED_MESSAGES = (b"LNAV", b"INAV", b"FNAV", b"D1", b"D2", b"FDMA")
_MAX_RECORD_LINES = 16
_BEFORE_MARK = re.compile(rb"\n(?=>|.{60}C?RINEX VERS)")
_BEFORE_SATELLITE = re.compile(rb"\n(?= ?\S|.{60}C?RINEX VERS)")
# Fields that may hold anything: spares, the week, and what does not enter an orbit or a clock.
_UNUSED = {
    "G": {20, 21, 22, 27, 28, 29, 30},
    "J": {20, 21, 22, 27, 28, 29, 30},
    "E": {21, 22, 27, 28, 29, 30},
    "C": {20, 21, 22, 27, 29, 30},
    "I": {20, 21, 22, 26, 27, 28, 29, 30},
    "R": {2, *range(14, 31)},
}
_LETTERS = re.compile(r"\n([A-Z])")
_NUMBERS = re.compile(rb"[-+.\dDdEe ]+")
_QUARTER_HOUR_NS = HOUR_NS // 4


class NavigationReader:
    """Iterate it for the events up to the end of the text, or up to another file's header."""

    def __init__(self, lines: Lines, header: Header, systems: str, records: Counter[str]) -> None:
        self._lines, self._header, self._systems, self._records = lines, header, systems, records
        self._indent = 3 if header.version < 3 else 4
        self._damage = Damage(lines.name)
        self._unwanted = _records_of_others(systems) if 3 <= header.version < 4 else None

    def __iter__(self) -> Iterator[Event]:
        damage = self._damage
        for start, record in self._split():
            try:
                yield from self._events(record)
                damage.good_lines += len(record)
            except _Unusable as fault:
                if fault.short and self._lines.peek() is None:
                    yield Notice(f"line {start}: cut off inside a record; {self.progress()}")
                    continue
                damage.note(start + fault.line, str(fault), "that record is left out")
                yield from damage.take_notices()
                damage.lose(len(record))
        yield from damage.close()

    def progress(self) -> str:
        return f"{self._records.total()} ephemerides were read"

    def _split(self) -> Iterator[tuple[int, list[bytes]]]:
        """Each record's first line number, and its lines."""
        lines = self._lines
        record_end = _BEFORE_MARK if self._header.version >= 4 else _BEFORE_SATELLITE
        while (line := lines.peek()) is not None and not FIRST_LINE.search(line, 55):
            if not line.strip() or line.startswith(b"COMMENT", 60):
                self._damage.pass_blank(lines.number(lines.at))
                lines.at += 1
                continue
            start = int(lines.starts[lines.at])
            if self._unwanted and (found := self._unwanted.match(lines.data, start)):
                self._count(found[0])
                continue
            end = record_end.search(lines.data, start)
            if not end and len(lines) - lines.at < _MAX_RECORD_LINES and lines.extend():
                continue
            text = lines.data[start : end.start() if end else -1]
            first_line = lines.number(lines.at)
            lines.at += text.count(b"\n") + 1
            record = text.split(b"\n", _MAX_RECORD_LINES)
            if len(record) > _MAX_RECORD_LINES:
                self._pass_over(first_line + _MAX_RECORD_LINES, record.pop())
            yield first_line, list(filter(bytes.strip, record))

    def _count(self, records: bytes) -> None:
        """A run of whole records of systems that nobody asked for."""
        self._records.update(_LETTERS.findall("\n" + records.decode("latin-1")))
        self._damage.good_lines += (count := records.count(b"\n"))
        self._lines.at += count

    def _pass_over(self, line: int, text: bytes) -> None:
        """More than any record holds."""
        count = text.count(b"\n") + 1
        if text.strip():
            self._damage.note(line, f"expected a record, found {quoted(text)}", "that is left out")
            self._damage.lose(count)
        else:
            self._damage.pass_blank(line, count)

    def _events(self, record: list[bytes]) -> Iterator[Event]:
        if self._header.version < 4:
            yield from self._ephemeris(record, b"")
            return
        kind, name, message = record[0][2:5], record[0][6:9], record[0][10:14].strip()
        try:
            if kind == b"EPH" and message in _USED_MESSAGES:
                yield from self._ephemeris(record[1:] or [b""], message)
            elif kind == b"EPH":
                self._records[self._satellite(name)[0]] += 1
            elif kind == b"ION" and name.startswith(b"G") and message == b"LNAV":
                yield klobuchar(self._numbers(record[1:], 3))
            elif kind == b"STO" and b"".join(record[1:2])[24:28] == b"GPUT":
                _, a0_s, a1_s_per_s = self._numbers([b"", *record[2:]], 2)[3:6]
                yield UtcOffset(
                    leap_s=self._header.leap_s,
                    a0_s=a0_s,
                    a1_s_per_s=a1_s_per_s,
                    reference_ns=self._epoch_ns(record[1]),
                )
        except _Unusable as fault:
            fault.line += 1
            raise

    def _ephemeris(self, record: list[bytes], message: bytes) -> Iterator[Event]:
        if self._header.version < 3:  # in 2.12, QZSS has its letter, and so one more column
            self._indent = 4 if record[0][:1].isalpha() else 3
        name = self._satellite(record[0][: self._indent - 1])
        letter = name[0]
        needed = 4 if letter in "RS" else 7 if letter in SYSTEMS else 1
        # A record may lack its last line, of which we need little, if the one before it is full.
        if len(record) < needed or (len(record) == 7 and len(record[6].rstrip()) < 70):
            raise _Unusable(f"{name} has only {len(record)} lines", short=True)
        if letter in self._systems and letter != "S":
            if len(record) > needed + 1 and _NUMBERS.fullmatch(record[needed + 1]):
                raise _Unusable(f"{name} has {len(record)} lines, so they may be of two records")
            epoch_ns = self._epoch_ns(record[0])
            values = self._numbers(record, needed, _UNUSED[letter])
            if letter == "R":
                yield _glonass(satellite_id(name), epoch_ns, values, self._header)
            else:
                yield _kepler(satellite_id(name), epoch_ns, values, message)
        self._records[letter] += 1

    def _satellite(self, field: bytes) -> str:
        text = field.decode("latin-1")
        if self._indent == 3:
            text = _SYSTEM_OF_KIND_2[self._header.kind] + text
        elif text.startswith(" "):
            text = self._header.system + text[1:]
        digits = text[1:].strip()
        if not ("A" <= text[:1] <= "Z" and digits.isascii() and digits.isdigit() and int(digits)):
            raise _Unusable(f"expected a satellite, found {quoted(field)}", short=len(text) < 3)
        return f"{text[0]}{int(digits):02d}"

    def _epoch_ns(self, line: bytes) -> int:
        text = line[self._indent - 1 : self._indent + FIELD_BYTES]
        try:
            return reading_ns(text.split())
        except ValueError:
            raise _Unusable(f"expected a date and time, found {quoted(text)}") from None

    def _numbers(
        self, record: list[bytes], needed_lines: int, unused: Container[int] = ()
    ) -> list[float]:
        """The numbers after the epoch, by column. Blank and absent ones are 0."""
        if len(record) < needed_lines:
            raise _Unusable("the record lacks lines", short=True)
        values = reals(record[:8], self._indent)[1:]
        if math.isnan(sum(values)):
            for index in filter(lambda at: math.isnan(values[at]), range(len(values))):
                line, column = divmod(index + 1, 4)
                field = record[line][self._indent + column * FIELD_BYTES :][:FIELD_BYTES]
                is_cut = len(field) < FIELD_BYTES and self._lines.peek() is None
                if index not in unused or is_cut:
                    cause = f"expected a number, found {quoted(field)}"
                    raise _Unusable(cause, line=line, short=is_cut)
                values[index] = 0.0
        if len(record) == needed_lines and self._lines.peek() is None:
            # Nothing follows to show that the last line is whole, so its end must.
            whole = len(record[-1]) > self._indent + 3 * FIELD_BYTES or needed_lines < 4
            if needed_lines == 7 or (self._lines.unterminated and not whole):
                raise _Unusable("the record lacks its end", short=True)
        return values + [0.0] * (31 - len(values))


def _records_of_others(systems: str) -> re.Pattern[bytes]:
    """Matches a run of them in RINEX 3, each with its full number of lines."""
    kinds = [
        rf"{letter}\d\d .*\n(?:    .*\n){{{'3,4' if letter in 'RS' else 7}}}"
        for letter in SYSTEMS
        if letter not in systems or letter == "S"
    ]
    return re.compile(f"(?:(?:{'|'.join(kinds)})(?=[A-Z]))+".encode())


class _Unusable(Exception):
    """One record is damaged. The others still serve."""

    def __init__(self, cause: str, *, line: int = 0, short: bool = False) -> None:
        super().__init__(cause)
        self.line, self.short = line, short


def _kepler(satellite: int, epoch_ns: int, values: list[float], message: bytes) -> KeplerEphemeris:
    letter = SYSTEMS[satellite // SATELLITES_PER_SYSTEM]
    terms: dict[str, Any] = {n: v for n, v in zip(KEPLER_FIELDS, values, strict=False) if n}
    if not (0 <= terms["eccentricity"] < 1 and 1e3 < terms["sqrt_a_sqrt_m"] < 1e4):
        raise _Unusable("its numbers describe no orbit")
    if max(abs(values[18]), abs(values[19]), abs(values[25])) > 1e-4 or not -1 <= values[23] < 4e4:
        raise _Unusable("its rates, delay or accuracy cannot be, as when a line is lost")
    iod, toe_s = int(values[3]), values[11]
    codes, _, flag, accuracy_m, health, tgd_s, seventh, sent_s, last = values[20:29]
    # The week is often that of transmission, or modulo 1024; the record's own date is reliable.
    toe_ns = resolve_ns(round(toe_s * SECOND_NS), WEEK_NS, epoch_ns)
    if letter == "E":
        sources = int(codes)  # bit 1: from F/NAV; bit 8: the clock is for E5a and E1
        fnav = message == b"FNAV" if message else sources & 0x100 or sources & 0x207 == 2
        terms |= {"message": "FNAV" if fnav else "INAV", "iodc": iod, "tgd2_s": seventh}
    elif letter == "C":
        terms |= {"message": beidou_message(terms["i0_rad"]), "iodc": int(last), "tgd2_s": seventh}
    elif letter == "I":
        terms |= {"message": "LNAV", "iodc": iod}
    else:
        terms |= {"message": "LNAV", "iodc": int(seventh), "l2_codes": int(codes)}
        terms |= {"l2p_flag": int(flag), "fit_interval_h": _fit_interval_h(letter, last)}
    behind_ns = BEIDOU_BEHIND_GPS_NS if letter == "C" else 0
    sent_ns = _transmission_ns(sent_s, WEEK_NS, toe_ns)
    return KeplerEphemeris(
        satellite=satellite,
        iod=iod,
        toe_ns=toe_ns + behind_ns,
        toc_ns=epoch_ns + behind_ns,
        tgd_s=tgd_s,
        health=int(health),
        accuracy_m=accuracy_m,
        transmit_ns=None if sent_ns is None else sent_ns + behind_ns,
        **terms,
    )


def _fit_interval_h(letter: str, stated: float) -> float:
    if letter == "J":  # a flag: 0 is two hours, 1 is longer
        return 2.0 if stated == 0 else 4.0 if stated == 1 else stated
    return stated if stated >= 4 else 0.0  # some writers put the GPS flag here


def _transmission_ns(stated_s: float, period_ns: int, toe_ns: int) -> int | None:
    """None for "unknown", which is also written as 0, and for times that cannot be."""
    if abs(stated_s) > 2 * WEEK_NS / SECOND_NS or stated_s == 0:
        return None
    sent_ns = resolve_ns(round(stated_s * SECOND_NS), period_ns, toe_ns)
    return sent_ns if abs(sent_ns - toe_ns) <= 6 * HOUR_NS else None


def _glonass(satellite: int, utc_ns: int, values: list[float], header: Header) -> GlonassEphemeris:
    x, vx, ax, _, y, vy, ay, _, z, vz, az, _ = (1000 * value for value in values[3:15])
    health, channel, age_days, delay_s = values[6], values[10], values[14], values[16]
    channel -= 256 * (channel > 128)  # written by some as an unsigned byte
    if not 1e7 < math.hypot(x, y, z) < 1e8:
        raise _Unusable("its numbers describe no orbit")
    if not -7 <= channel <= 24:  # up to 24 before 2005
        raise _Unusable(f"{channel:g} is no GLONASS frequency channel")
    toe_ns = utc_to_gps_ns(utc_ns, header.leap_s)
    sent_ns = _transmission_ns(values[2], DAY_NS, utc_ns)  # of the day or of the week, by version
    return GlonassEphemeris(
        satellite=satellite,
        channel=int(channel),
        iod=(utc_ns + MOSCOW_AHEAD_OF_UTC_NS + _QUARTER_HOUR_NS // 2) % DAY_NS // _QUARTER_HOUR_NS,
        toe_ns=toe_ns,
        position_m=(x, y, z),
        velocity_m_per_s=(vx, vy, vz),
        acceleration_m_per_s2=(ax, ay, az),
        af0_s=values[0],
        af1_s_per_s=values[1],
        delta_tau_s=delay_s if abs(delay_s) < 1 else 0.0,
        health=int(health),
        age_days=int(age_days),
        transmit_ns=None if sent_ns is None else sent_ns + toe_ns - utc_ns,
    )
