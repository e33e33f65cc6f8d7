"""Recordings to RINEX 3 or RTCM 3 files. No output replaces an old one until all are whole."""

import gzip
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from io import BufferedIOBase
from pathlib import Path
from statistics import median_low
from typing import TYPE_CHECKING, Any, BinaryIO, Literal

from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.errors import ConfigError, FormatError
from dgps.events import Event, TimeMark
from dgps.files.output import atomic_output, refuse_overwriting, scratch_file
from dgps.files.recording import Recording
from dgps.files.rinex_output import RinexOutput
from dgps.gpstime import describe
from dgps.signals import SYSTEMS
from dgps.terminal import progress
from dgps.window import Window

if TYPE_CHECKING:
    from dgps.formats.rtcm3 import MessageRates

Format = Literal["rinex", "rtcm3"]

_RTCM3_NAME = re.compile(r"\.(rtcm3?|rtc|rt3)$", re.IGNORECASE)
_NAVIGATION_NAME = re.compile(r"(\.nav|\.\d\d[nglp]|_[A-Z]N\.rnx)$", re.IGNORECASE)
_UNWRITTEN_NAME = re.compile(r"\.(rtcm2|ubx|sbf|nmea|csv|crx|\d\dd|z|zip|bz2|xz)$", re.IGNORECASE)

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Target:
    """What to write. `stated` holds the fields of `Station` that win over the data's."""

    path: Path
    format: Format
    nav_path: Path | None = None
    stated: dict[str, Any] = field(default_factory=dict)
    messages: "MessageRates | None" = None

    def __post_init__(self) -> None:
        if self.nav_path if self.format == "rtcm3" else self.messages:
            raise ConfigError("--nav-output is for RINEX output, and --messages for RTCM 3")


def format_by_name(path: Path) -> Format:
    if found := _UNWRITTEN_NAME.search(_unpacked_name(path)):
        raise ConfigError(
            f"{path}: cannot write {found[0]}; name a RINEX file (.obs, .rnx) or an "
            "RTCM 3 file (.rtcm3). `dgps corrections` writes RTCM 2"
        )
    return "rtcm3" if _RTCM3_NAME.search(_unpacked_name(path)) else "rinex"


def with_radome_in_place(antenna: str) -> str:
    """An IGS antenna name as people type it. The radome belongs in the last 4 of 20 columns."""
    words = antenna.split()
    return f"{words[0]:15} {words[1]}" if len(words) == 2 and len(words[1]) == 4 else antenna


def convert(
    files: tuple[Path, ...],
    target: Target,
    *,
    nav: tuple[Path, ...] = (),
    near_ns: int | None = None,
    systems: str = SYSTEMS,
    window: Window | None = None,
) -> list[str]:
    """Returns a line about each file written."""
    sky = Recording(nav, near_ns, systems=systems) if nav else None
    known: list[Event] = [e for e in sky or () if isinstance(e, Ephemeris | Klobuchar | UtcOffset)]
    toes_ns = [event.toe_ns for event in known if isinstance(event, Ephemeris)]
    near_ns = near_ns or (median_low(toes_ns) if toes_ns else None)
    recording = Recording(files, near_ns, systems=systems, window=window)
    inputs = recording.files + (sky.files if sky else [])
    refuse_overwriting(target.path, inputs)
    with progress(f"converting {recording.name}") as report, ExitStack() as outputs:
        writer = _Writer(target, inputs, outputs)
        reading_share = 1 if target.format == "rtcm3" else 0.5

        def events() -> Iterator[Event]:
            yield from known
            for event in recording:
                yield event
                report(recording.share_read * reading_share)

        if target.format == "rtcm3":
            writer.rtcm3(events())
        else:
            marker = files[0].absolute().name.split(".")[0]
            writer.rinex(events(), marker, lambda share: report((1 + share) / 2))
        if not writer.done:
            wanted = f" of the systems {systems}" * (systems != SYSTEMS)
            raise FormatError(f"{recording.name}: no observations or ephemerides{wanted} to write")
    return writer.done


class _Writer:
    def __init__(self, target: Target, inputs: list[Path], outputs: ExitStack) -> None:
        self.done: list[str] = []
        self._target, self._inputs, self._outputs = target, inputs, outputs

    def rtcm3(self, events: Iterable[Event]) -> None:
        from dgps.files.rtcm3_output import Rtcm3Output  # RINEX output need not load the encoder

        target, marks = self._target, 0

        def counting_marks() -> Iterator[Event]:
            nonlocal marks
            for event in events:
                marks += isinstance(event, TimeMark)
                yield event

        output = Rtcm3Output(target.stated, target.messages)
        self._write(target.path, output.encode(counting_marks()))
        stream, position_m = output.stream, output.stream.station.antenna_ecef_m
        if output.epochs and not position_m:
            log.warning("the input has no station position, which a rover needs; give --base-ecef")
        elif output.epochs and position_m and "antenna_ecef_m" not in target.stated:
            log.info("the position is the input's: %.4f %.4f %.4f", *position_m)
        if stream.unsent_signals:
            log.warning("RTCM 3 has no place for %s", ", ".join(sorted(stream.unsent_signals)))
        if stream.unsent_ephemerides:
            log.warning("ephemerides that do not fit RTCM 3: %d", stream.unsent_ephemerides)
        if marks:
            log.warning("RTCM 3 has no place for events, which RINEX keeps; left out: %d", marks)
        if output.epochs or output.ephemerides:
            counts = f"{output.epochs} epochs, {output.ephemerides} ephemerides"
            self.done.append(f"{target.path}: {counts}")

    def rinex(self, events: Iterable[Event], marker: str, report: Callable[[float], None]) -> None:
        path, nav_path = self._target.path, self._target.nav_path
        # The spool lies beside the output: on a small board, /tmp is memory.
        beside = path.parent.is_dir() and str(path) != "-" and (path.is_file() or not path.exists())
        with scratch_file(path.parent if beside else None) as spool:
            output = RinexOutput(spool, self._target.stated)
            for event in events:
                output.add(event)
            output.flush()
            if output.contents.systems and not _NAVIGATION_NAME.search(_unpacked_name(path)):
                nav_path = nav_path or (_navigation_path(path) if beside else None)
                if nav_path and nav_path.resolve() == path.resolve():
                    raise ConfigError("--nav-output needs a name other than that of --output")
                self._observations(output, marker, report)
            elif output.contents.systems and not output.ephemerides:
                raise ConfigError(f"{path}: names a navigation file, but there are no ephemerides")
            else:
                nav_path = path
        if output.ephemerides and nav_path:
            self._navigation(output, nav_path)

    def _observations(
        self, output: RinexOutput, marker: str, report: Callable[[float], None]
    ) -> None:
        path, contents = self._target.path, output.contents
        for gap in output.complete_header(marker):
            log.warning("%s", gap)
        self._write(path, output.observation_file(report))
        span = f"{describe(contents.first_ns)} to {describe(contents.last_ns)} GPS time"
        marks = f", and {len(output.marks_ns)} events" * bool(output.marks_ns)
        self.done.append(f"{path}: {contents.epochs} epochs of {contents.systems}, {span}{marks}")

    def _navigation(self, output: RinexOutput, path: Path) -> None:
        is_named = path in (self._target.path, self._target.nav_path)
        if not is_named and path.exists() and any(map(path.samefile, self._inputs)):
            log.warning("%s is an input and stays as it is; see --nav-output", path)
        else:
            self._write(path, [output.navigation_file()])
            self.done.append(f"{path}: {len(output.ephemerides)} ephemerides")

    def _write(self, path: Path, chunks: Iterable[bytes]) -> None:
        file: BinaryIO | BufferedIOBase
        file = self._outputs.enter_context(atomic_output(path, self._inputs))
        if path.suffix.lower() == ".gz":
            file = self._outputs.enter_context(gzip.GzipFile("", "wb", 6, file))
        file.writelines(chunks)


def _unpacked_name(path: Path) -> str:
    return path.stem if path.suffix.lower() == ".gz" else path.name


def _navigation_path(path: Path) -> Path:
    """The name that goes with an observation file's, by the same convention."""
    name = _unpacked_name(path)
    if found := re.fullmatch(r"(.*?)(_\d\d[CZSMHDU])?_[A-Z]O\.rnx", name):
        beside = f"{found[1]}_MN.rnx"
    elif re.search(r"\.\d\d[oO]$", name):
        beside = name[:-1] + ("p" if name[-1] == "o" else "P")
    else:
        beside = Path(name).stem + ".nav"
    return path.with_name(beside + path.name[len(name) :])
