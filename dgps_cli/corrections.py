"""`dgps corrections`"""

from dataclasses import dataclass
from pathlib import Path

from base_station.batch import CorrectionSettings, correct_files
from dgps.errors import ConfigError
from dgps.files.output import atomic_output
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(CorrectionSettings):
    """Write the stream that a base (RTCM 2.3) or a network (state space) would have sent."""

    network: Path | None = option(
        None, metavar="FILE", help="in place of BASE: a network file, for a state-space stream"
    )
    output: Path = option(short="-o", metavar="OUT", help="the stream to write")

    def __post_init__(self) -> None:
        if bool(self.base) == bool(self.network):
            raise ConfigError("give either BASE, the base's observations, or --network FILE")
        if not self.network:
            super().__post_init__()
        elif self.base_ecef or self.station_id or self.sp3:
            raise ConfigError("--network takes no --base-ecef, --station-id or --sp3")


def run(settings: Settings) -> None:
    if settings.network:
        from base_station.network.recordings import RecordedNetwork
        from base_station.network.wide_area.batch import recorded_stream

        network = RecordedNetwork(settings.network)
        inputs = (*network.inputs, *network.settings.nav)
        stream = recorded_stream(network, settings)
    else:
        inputs, stream = settings.base, correct_files(settings)
    with atomic_output(settings.output, (*inputs, *settings.nav)) as file:
        file.writelines(stream)
