"""CGGTTS, in which time laboratories exchange satellite tracks: versions 01, 02 and 2E.

Defraigne and Petit (2015), "CGGTTS-Version 2E: an extended standard for GNSS time transfer".
"""

import re
from collections.abc import Mapping
from math import isnan, nan

import numpy as np

from dgps.arrays import Ints
from dgps.errors import FormatError
from dgps.events import Notice
from dgps.formats.lines import Lines
from dgps.gpstime import DAY_NS, SECOND_NS, gps_to_utc_ns, utc_to_gps_ns
from dgps.signals import SOLVED_SYSTEMS, satellite_id, satellite_name

TRACK_S = 780
_GPS_EPOCH_MJD = 44244
_SCHEDULE_MJD = 50722

# Each numeric column: our name for it, its width, how many of its units make ours, and its sign.
_COLUMNS = {
    "TRKL": ("length_s", 4, 1, ""),
    "ELV": ("elevation_deg", 3, 10, ""),
    "AZTH": ("azimuth_deg", 4, 10, ""),
    "REFSV": ("to_satellite_ns", 11, 10, "+"),
    "SRSV": ("to_satellite_ns_per_s", 6, 10_000, "+"),
    "REFSYS": ("clock_ns", 11, 10, "+"),
    "SRSYS": ("clock_ns_per_s", 6, 10_000, "+"),
    "DSG": ("scatter_ns", 4, 10, ""),
    "IOE": ("iod", 3, 1, "0"),
    "MDTR": ("troposphere_ns", 4, 10, ""),
    "SMDT": ("troposphere_ns_per_s", 4, 10_000, "+"),
    "MDIO": ("ionosphere_ns", 4, 10, ""),
    "SMDI": ("ionosphere_ns_per_s", 4, 10_000, "+"),
    "MSIO": ("measured_ns", 4, 10, ""),
    "SMSI": ("measured_ns_per_s", 4, 10_000, "+"),
    "ISG": ("measured_scatter_ns", 3, 10, ""),
    "FR": ("glonass_channel", 2, 1, ""),
    "HC": ("hardware_channel", 2, 1, ""),
}
_MEASURED = ("MSIO", "SMSI", "ISG")
_OLD_NAMES = {"PRN": "SAT", "REFGPS": "REFSYS", "SRGPS": "SRSYS"}
_TITLES = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE MDTR SMDT "
    "MDIO SMDI {}FR HC FRC CK"
)
_UNITS = "             hhmmss  s  .1dg .1dg    .1ns     .1ps/s     .1ns    .1ps/s .1ns     "

# One row a track. `time_ns` is its start in GPS time; NaN is a field of nines.
TRACK = np.dtype(
    [("time_ns", np.int64), ("satellite", np.int64), ("signal", "U3")]
    + [(name, float) for name, *_ in _COLUMNS.values()]
)


def is_cggtts(first_line: bytes) -> bool:
    return re.match(rb"\s*C?GGTTS\b", first_line) is not None


def checksum(text: bytes) -> bytes:
    return b"%02X" % (sum(text) % 256)


def schedule_ns(first_ns: int, last_ns: int) -> Ints:
    """The starts of the BIPM's tracks on the days of these two GPS times, and between."""
    starts_ns = []
    for day in range(gps_to_utc_ns(first_ns) // DAY_NS, gps_to_utc_ns(last_ns) // DAY_NS + 1):
        lead_min = 4 * (day + _GPS_EPOCH_MJD - _SCHEDULE_MJD)  # a sidereal day is 4 min short
        minutes = sorted((2 + 16 * track - lead_min) % 1436 for track in range(89))
        starts_ns += [utc_to_gps_ns(day * DAY_NS + 60 * each * SECOND_NS) for each in minutes]
    return np.array(starts_ns, np.int64)


def read_tracks(lines: Lines) -> tuple[np.ndarray, list[Notice]]:
    """The tracks whose checksums hold. Several files joined end to end are read as one."""
    rows, damaged, notices = [], [], list[Notice]()
    titles: list[str] = []
    for line in iter(lines.take, None):
        if is_cggtts(line):
            titles = _read_header(lines, line, notices)
        elif line.strip() and b"hhmmss" not in line:
            try:
                rows.append(_track(line, titles))
            except (ValueError, KeyError, OverflowError):
                damaged.append(lines.number(lines.at - 1))
    if damaged:
        cause = f"{len(damaged)} damaged tracks, the first on line {damaged[0]}"
        if not rows:
            raise FormatError(f"{lines.name}: holds only {cause}; fetch the file again")
        notices.append(Notice(f"passed over {cause}: the checksum or a field is wrong"))
    if not rows:
        raise FormatError(f"{lines.name}: holds no tracks")
    return np.array(rows, TRACK), notices


def _read_header(lines: Lines, first: bytes, notices: list[Notice]) -> list[str]:
    """Up to the line of column titles, which it returns."""
    summed = bytearray(first)
    for line in iter(lines.take, None):
        if line.startswith(b"CKSUM") and checksum(bytes(summed) + line[:8]) != line[8:10].upper():
            notices.append(Notice("the header's checksum is wrong"))
        if line.split()[:2] in ([b"PRN", b"CL"], [b"SAT", b"CL"]):
            return [_OLD_NAMES.get(title, title) for title in line.decode("latin-1").split()]
        summed += line
    raise FormatError(f"{lines.name}: the CGGTTS header has no line of column titles; cut off?")


def _track(line: bytes, titles: list[str]) -> tuple[object, ...]:
    words = list(re.finditer(rb"\S+", line))[: len(titles)]  # a comment may follow
    if not words or checksum(line[: words[-1].start()]) != words[-1][0].upper():
        raise ValueError(line)
    fields = dict(zip(titles, (word[0].decode("ascii") for word in words), strict=True))
    name, hhmmss = fields["SAT"], int(fields["STTIME"])
    # Versions before 2E give a number: GLONASS slots count from 101, as ours do.
    satellite = int(name) if name.isdecimal() else satellite_id(name)
    if not (0 < satellite < 100 * len(SOLVED_SYSTEMS) and len(fields["MJD"]) == 5):
        raise ValueError(line)
    second = hhmmss // 10_000 * 3600 + hhmmss // 100 % 100 * 60 + hhmmss % 100
    utc_ns = (int(fields["MJD"]) - _GPS_EPOCH_MJD) * DAY_NS + second % 86_400 * SECOND_NS
    values = [_value(fields.get(title), *column[1:3]) for title, column in _COLUMNS.items()]
    return utc_to_gps_ns(utc_ns), satellite, fields.get("FRC", "L1C"), *values


def _value(text: str | None, width: int, scale: int) -> float:
    if text is None or (len(text) == width and not text.strip("+-9*")):
        return nan
    return int(text) / scale


def encode_tracks(header: Mapping[str, str], tracks: np.ndarray) -> bytes:
    """A version 2E file. `header` holds the lines from REV DATE to REF, in order."""
    measured = not np.isnan(tracks["measured_ns"]).all()
    head = ["CGGTTS     GENERIC DATA FORMAT VERSION = 2E"]
    head += [f"{key} = {value}" for key, value in header.items()]
    lines = [re.sub(r"[^ -~]", "?", line).encode() for line in (*head, "CKSUM = ")]
    lines[-1] += checksum(b"".join(lines))
    titles = _TITLES.format("MSIO SMSI ISG " * measured)
    units = _UNITS + ".1ns.1ps/s" * 2 + ".1ns.1ps/s.1ns" * measured
    lines += [b"", titles.encode(), units.encode()]
    columns = [column for title, column in _COLUMNS.items() if measured or title not in _MEASURED]
    for track in tracks:
        day, second = divmod(gps_to_utc_ns(int(track["time_ns"])) // SECOND_NS, 86_400)
        start = f"{second // 3600:02d}{second // 60 % 60:02d}{second % 60:02d}"
        words = [satellite_name(track["satellite"]), "FF", str(day + _GPS_EPOCH_MJD), start]
        words += [_field(track[name] * scale, width, sign) for name, width, scale, sign in columns]
        line = " ".join([*words, f"{track['signal']:>3}", ""]).encode()
        lines.append(line + checksum(line))
    return b"\r\n".join([*lines, b""])


def _field(value: float, width: int, sign: str) -> str:
    text = "" if isnan(value) else f"{round(value):{sign}{width}d}"
    return text if len(text) == width else "9" * width
