"""Reports in words, for a person."""

import textwrap
from collections.abc import Iterator, Mapping
from math import degrees
from typing import Any

from dgps.geodesy import ecef_to_geodetic
from dgps.inspection.inventory import Report
from dgps.signals import SYSTEM_NAMES
from dgps.terminal import printable

LABEL_COLUMNS = 14
_FORMAT_NAMES = {
    "rinex": "RINEX", "ubx": "u-blox UBX", "sbf": "Septentrio SBF", "rtcm3": "RTCM 3",
    "rtcm2": "RTCM 2", "nmea": "NMEA",
}  # fmt: skip


def report_lines(report: Report, width: int) -> Iterator[str]:
    """Safe to print, whatever a header or a caster has put in the report."""
    if report["format"] == "sourcetable":
        yield from _table(report["streams"])
        return
    previous = ""
    for label, text in _labelled(report):
        head = ("" if label == previous else label).ljust(LABEL_COLUMNS)
        wrapper = textwrap.TextWrapper(width, head, " " * len(head), break_on_hyphens=False)
        yield wrapper.fill(printable(text))
        previous = label


def _table(streams: list[Report]) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [
        ("mountpoint", "km", "format", "bands", "systems", "needs", "place")
    ]
    for stream in streams:
        needs = {
            "login": stream["authentication"] != "N",
            "GGA": stream["needs_gga"],
            "fee": stream["fee"],
        }
        cells = (
            stream["mountpoint"],
            "" if stream["distance_km"] is None else f"{stream['distance_km']:.1f}",
            stream["format"][:12],
            {1: "1", 2: "2+"}.get(stream["carrier"], ""),
            stream["systems"][:28],
            ",".join(name for name, needed in needs.items() if needed),
            f"{stream['identifier'][:40]} {stream['country'][:3]}",
        )
        rows.append(tuple(map(printable, cells)))
    columns = [
        [cell.rjust(width) if column[0] == "km" else cell.ljust(width) for cell in column]
        for column in zip(*rows, strict=True)
        if any(column[1:]) and (width := min(max(map(len, column)), 32))
    ]
    yield from ("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _labelled(report: Report) -> list[tuple[str, str]]:
    name = _FORMAT_NAMES[report["format"]]
    if report.get("rinex_version"):
        name += f" {report['rinex_version']:.2f}"
    lines = [("format", name), ("epochs", _span(report))]
    lines.append(("time marks", str(report["time_marks"] or "")))
    for system, satellites in report["satellites"].items():
        signals = " ".join(report["signals"][system])
        lines.append(
            (SYSTEM_NAMES[system], f"signals {signals}; satellites {' '.join(satellites)}")
        )
    ephemerides = {SYSTEM_NAMES[system]: n for system, n in report["ephemerides"].items()}
    lines += [
        ("ephemerides", _tally(ephemerides) or "none"),
        ("ionosphere", "Klobuchar model" * report["ionosphere"]),
        ("leap seconds", str(report["leap_seconds"] or "")),
    ]
    for kind, systems in report["corrections"].items():
        covered = _tally({SYSTEM_NAMES[system]: len(each) for system, each in systems.items()})
        lines.append(("corrections", f"{kind.replace('_', ' ')}; satellites: {covered or 'none'}"))
    lines += _station_lines(report["station"]) if report["station"] else []
    lines += [("messages", _tally(report["messages"])), ("NMEA", _tally(report.get("nmea", {})))]
    if report["format"] != "rinex":
        skipped = f"{report['skipped_bytes']} bytes outside good frames"
        lines.append(("bad frames", f"{report['bad_frames']} ({skipped})"))
    lines += [("as a base", f"lacks {text}") for text in report["lacks"]] or [
        ("as a base", "ready")
    ]
    return [(label, text) for label, text in lines if text]


def _span(report: Report) -> str:
    if not report["first_epoch_gps"]:
        return str(report["epochs"] or "none")
    first, last = (report[f"{end}_epoch_gps"].replace("T", " ")[:23] for end in ("first", "last"))
    every = f", every {report['interval_s']:g} s" if report["interval_s"] else ""
    return f"{report['epochs']}{every}, from {first} to {last} GPS time"


def _station_lines(station: Mapping[str, Any]) -> list[tuple[str, str]]:
    def words(*keys: str) -> str:
        return ", ".join(" ".join(station[key].split()) for key in keys if station[key])

    number = "" if station["station_id"] is None else f"id {station['station_id']}"
    name = ", ".join(filter(None, (station["name"], number, "virtual" * station["virtual"])))
    lines = [
        ("station", name),
        ("receiver", words("receiver_type", "receiver_firmware")),
        ("antenna", words("antenna_type")),
    ]
    if ecef_m := station["antenna_ecef_m"]:
        lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
        geodetic = f"{degrees(lat_rad):.8f}° {degrees(lon_rad):.8f}°"
        lines.append(("position", "ECEF {:.4f} {:.4f} {:.4f} m".format(*ecef_m)))
        lines.append(("position", f"{geodetic}, {height_m:.3f} m above the ellipsoid"))
    return lines


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name}×{count}" for name, count in counts.items())
