"""`dgps demo`"""

from rover.demo.show import DemoSettings as Settings
from rover.demo.show import show


def run(settings: Settings) -> None:
    show(settings)
