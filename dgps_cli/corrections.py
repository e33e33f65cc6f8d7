"""`dgps corrections`"""

from dataclasses import dataclass
from pathlib import Path

from base_station.batch import CorrectionSettings, correct_files
from dgps.files.output import atomic_output
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(CorrectionSettings):
    """Turn a base's observations into the RTCM 2.3 stream that it would have sent."""

    output: Path = option(short="-o", metavar="OUT.rtcm2", help="the stream to write")


def run(settings: Settings) -> None:
    with atomic_output(settings.output, (*settings.base, *settings.nav)) as file:
        file.writelines(correct_files(settings))
