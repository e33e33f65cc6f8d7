"""`dgps base`."""

from base_station.service import BaseStation
from base_station.settings import BaseSettings as Settings
from dgps.links.service import run_service


def run(settings: Settings) -> None:
    run_service(BaseStation(settings).start)
