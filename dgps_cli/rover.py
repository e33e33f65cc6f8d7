"""`dgps rover`."""

from dgps.links.service import run_service
from rover.live.service import LiveRover
from rover.live.settings import RoverSettings as Settings


def run(settings: Settings) -> None:
    run_service(lambda: LiveRover(settings).start())
