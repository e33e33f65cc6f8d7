"""`dgps convert`."""

import gzip
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from statistics import median_low
from tempfile import TemporaryFile
from typing import Any, BinaryIO, Literal

from dgps.ephemeris import Ephemeris, Klobuchar, UtcOffset
from dgps.errors import ConfigError, FormatError
from dgps.events import Event
from dgps.files.output import atomic_output, refuse_overwriting
from dgps.files.recording import Recording
from dgps.files.rinex_output import RinexOutput
from dgps.formats.rtcm3 import MessageRates
from dgps.geodesy import check_station_position
from dgps.gpstime import describe
from dgps.settings import option
from dgps.settings.shared import XYZ, DateSettings, Ecef, Systems
from dgps.signals import SYSTEMS
from dgps.terminal import progress

_RTCM3_NAME = re.compile(r"\.(rtcm3?|rtc|rt3)$", re.IGNORECASE)
_NAVIGATION_NAME = re.compile(r"(\.nav|\.\d\d[nglp]|_[A-Z]N\.rnx)$", re.IGNORECASE)
_UNWRITTEN_NAME = re.compile(r"\.(rtcm2|ubx|sbf|nmea|csv|crx|\d\dd|z|zip|bz2|xz)$", re.IGNORECASE)

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Settings(DateSettings):
    """Convert recordings to RINEX 3.04, with a navigation file beside it, or to RTCM 3."""

    files: tuple[Path, ...] = option(positional=True, metavar="FILE", help="read as one recording")
    output: Path = option(
        short="-o", metavar="OUT", help="RTCM 3 if it ends in .rtcm3, else RINEX; add .gz to pack"
    )
    format: Literal["rinex", "rtcm3"] | None = option(None, help="overrides OUT's ending")
    nav: tuple[Path, ...] = option((), metavar="FILE", help="more ephemerides; repeatable")
    nav_output: Path | None = option(None, metavar="OUT", help="the RINEX navigation file's name")
    systems: Systems | None = option(None, metavar="GRECJ", help="keep only these systems")
    base_ecef: Ecef | None = option(None, metavar=XYZ, help="the antenna's position, in metres")
    marker: str | None = option(None, metavar="NAME", help="the station's name")
    antenna: str | None = option(None, metavar="TYPE", help="the antenna's IGS name and radome")
    antenna_height: float | None = option(
        None, metavar="M", limits=(0, 1000), help="of the antenna above the marker"
    )
    messages: MessageRates | None = option(None, metavar="LIST", help="the RTCM 3 messages")

    def __post_init__(self) -> None:
        if not self.files:
            raise ConfigError("FILE is required; see `dgps convert --help`")
        if self.base_ecef:
            check_station_position(self.base_ecef, "--base-ecef")
        if not self.format and (found := _UNWRITTEN_NAME.search(_unpacked_name(self.output))):
            raise ConfigError(
                f"{self.output}: cannot write {found[0]}; name a RINEX file (.obs, .rnx) or an "
                "RTCM 3 file (.rtcm3). `dgps corrections` writes RTCM 2"
            )
        if self.nav_output if self.is_rtcm3 else self.messages:
            raise ConfigError("--nav-output is for RINEX output, and --messages for RTCM 3")

    @property
    def is_rtcm3(self) -> bool:
        by_name = _RTCM3_NAME.search(_unpacked_name(self.output)) is not None
        return self.format == "rtcm3" if self.format else by_name

    @property
    def stated(self) -> dict[str, Any]:
        """The fields of `Station` that the user gave."""
        antenna = self.antenna
        if antenna and len(words := antenna.split()) == 2 and len(words[1]) == 4:
            antenna = f"{words[0]:15} {words[1]}"  # the radome belongs in the last four columns
        given = {
            "antenna_ecef_m": self.base_ecef,
            "name": self.marker,
            "antenna_type": antenna,
            "antenna_height_m": self.antenna_height,
        }
        return {name: value for name, value in given.items() if value is not None}


def run(settings: Settings) -> None:
    refuse_overwriting(settings.output, settings.files + settings.nav)
    systems = settings.systems or SYSTEMS
    sky = Recording(settings.nav, settings.near_ns, systems=systems) if settings.nav else ()
    known: list[Event] = [e for e in sky if isinstance(e, Ephemeris | Klobuchar | UtcOffset)]
    toes_ns = [event.toe_ns for event in known if isinstance(event, Ephemeris)]
    near_ns = settings.near_ns or (median_low(toes_ns) if toes_ns else None)
    recording = Recording(settings.files, near_ns, systems=systems)
    with progress(f"converting {recording.name}") as report, ExitStack() as outputs:
        reading_share = 1 if settings.is_rtcm3 else 0.5

        def events() -> Iterator[Event]:
            yield from known
            for event in recording:
                yield event
                report(recording.share_read * reading_share)

        def write(path: Path, chunks: Iterable[bytes]) -> None:
            """No output replaces an old one until all are whole."""
            file: BinaryIO | BufferedIOBase
            file = outputs.enter_context(atomic_output(path, settings.files + settings.nav))
            if path.suffix.lower() == ".gz":
                file = outputs.enter_context(gzip.GzipFile("", "wb", 6, file))
            file.writelines(chunks)

        if settings.is_rtcm3:
            done = _to_rtcm3(settings, events(), write)
        else:
            done = _to_rinex(settings, events(), write, lambda share: report((1 + share) / 2))
        if not done:
            wanted = f" of the systems {settings.systems}" if settings.systems else ""
            raise FormatError(f"{recording.name}: no observations or ephemerides{wanted} to write")
    for line in done:
        log.info("wrote %s", line)


Write = Callable[[Path, Iterable[bytes]], None]


def _to_rtcm3(settings: Settings, events: Iterable[Event], write: Write) -> list[str]:
    from dgps.files.rtcm3_output import Rtcm3Output  # RINEX output need not load the encoder

    output = Rtcm3Output(settings.stated, settings.messages)
    write(settings.output, output.encode(events))
    stream, position_m = output.stream, output.stream.station.antenna_ecef_m
    if output.epochs and not position_m:
        log.warning("the input has no station position, which a rover needs; give --base-ecef")
    elif output.epochs and position_m and not settings.base_ecef:
        log.info("the position is the input's: %.4f %.4f %.4f", *position_m)
    if stream.unsent_signals:
        log.warning("RTCM 3 has no place for %s", ", ".join(sorted(stream.unsent_signals)))
    if stream.unsent_ephemerides:
        log.warning("ephemerides that do not fit RTCM 3: %d", stream.unsent_ephemerides)
    summary = f"{settings.output}: {output.epochs} epochs, {output.ephemerides} ephemerides"
    return [summary] if output.epochs or output.ephemerides else []


def _to_rinex(
    settings: Settings, events: Iterable[Event], write: Write, report: Callable[[float], None]
) -> list[str]:
    path, done = settings.output, []
    # The spool lies beside the output: on a small board, /tmp is memory.
    beside = path.parent.is_dir() and str(path) != "-" and (path.is_file() or not path.exists())
    with _spool(path.parent if beside else None) as spool:
        output = RinexOutput(spool, settings.stated)
        for event in events:
            output.add(event)
        output.flush()
        contents, nav_path = output.contents, settings.nav_output
        if contents.systems and not _NAVIGATION_NAME.search(_unpacked_name(path)):
            nav_path = nav_path or (_navigation_path(path) if beside else None)
            if nav_path and nav_path.resolve() == path.resolve():
                raise ConfigError("--nav-output needs a name other than that of --output")
            for gap in output.complete_header(settings.files[0].name.split(".")[0]):
                log.warning("%s", gap)
            write(path, output.observation_file(report))
            span = f"{describe(contents.first_ns)} to {describe(contents.last_ns)} GPS time"
            done.append(f"{path}: {contents.epochs} epochs of {contents.systems}, {span}")
        elif not output.ephemerides and contents.systems:
            raise ConfigError(f"{path}: names a navigation file, but there are no ephemerides")
        else:
            nav_path = path
    if output.ephemerides and nav_path:
        if nav_path != path and not settings.nav_output and _is_input(nav_path, settings):
            log.warning("%s is an input and stays as it is; see --nav-output", nav_path)
        else:
            write(nav_path, [output.navigation_file()])
            done.append(f"{nav_path}: {len(output.ephemerides)} ephemerides")
    return done


def _spool(folder: Path | None) -> BinaryIO:
    try:
        return TemporaryFile(dir=folder)
    except OSError as error:
        raise ConfigError(f"{folder}: cannot write there: {error.strerror}") from None


def _is_input(path: Path, settings: Settings) -> bool:
    return path.exists() and any(map(path.samefile, settings.files + settings.nav))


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
