"""What the RINEX 3.04 observation and navigation writers share."""

from datetime import datetime

VERSION = 3.04


def header_line(content: str, label: str) -> str:
    return f"{column(content, 60)}{label}\n"


def column(text: str, width: int) -> str:
    """Text from outside, made plain ASCII and cut or padded to fit."""
    return "".join(c if " " <= c <= "~" else "?" for c in text[:width]).ljust(width)


def opening(kind: str, systems: set[str], created_utc: datetime) -> str:
    system = next(iter(systems)) if len(systems) == 1 else "M"
    return header_line(f"{VERSION:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE") + (
        header_line(f"{'dgps':40}{created_utc:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE")
    )
