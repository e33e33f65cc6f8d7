"""`dgps corrections`"""

from dataclasses import dataclass
from pathlib import Path

from base_station.batch import CorrectionSettings, correct_files, tabulate_files
from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(CorrectionSettings):
    """Write the stream that a base (RTCM 2.3) or a network (state space) would have sent."""

    network: Path | None = option(
        None, metavar="FILE", help="in place of BASE: a network file, for a state-space stream"
    )
    output: Path = option(
        short="-o",
        metavar="OUT",
        help="the stream to write; OUT.csv gets a table of each satellite's corrections",
    )

    def __post_init__(self) -> None:
        if bool(self.base) == bool(self.network):
            raise ConfigError("give either BASE, the base's observations, or --network FILE")
        if not self.network:
            super().__post_init__()
        elif self.base_ecef or self.base_llh or self.station_id or self.sp3:
            raise ConfigError("--network takes no --base-ecef, --station-id or --sp3")
        elif self.wants_table:
            raise ConfigError("-o: a network's corrections are an RTCM 3 stream; name it OUT.rtcm3")

    @property
    def wants_table(self) -> bool:
        return self.output.suffix.lower() == ".csv"


def run(settings: Settings) -> None:
    if settings.network:
        from base_station.network.batch import recorded_stream
        from base_station.network.recordings import RecordedNetwork

        network = RecordedNetwork(settings.network, window=settings.window)
        inputs = (*network.inputs, *network.settings.nav)
        stream = recorded_stream(network, settings)
    else:
        inputs = settings.base
        stream = (tabulate_files if settings.wants_table else correct_files)(settings)
    with atomic_output(settings.output, (*inputs, *settings.nav)) as file:
        file.writelines(stream)
