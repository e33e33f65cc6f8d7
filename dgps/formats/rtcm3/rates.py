"""Which messages a base sends, and how often: `1006(10),MSM7(1),EPH(30)`."""

import re
from dataclasses import dataclass

from dgps.errors import ConfigError
from dgps.formats.rtcm3 import ephemerides, msm, station

_MSM = {first + level for first in msm.FIRST_NUMBER.values() for level in msm.LEVELS}
_GROUPS = {
    "EPH": sorted(ephemerides.SYSTEM_OF),
    **{f"MSM{level}": sorted(n for n in _MSM if n % 10 == level) for level in msm.LEVELS},
}
_USUAL_PERIOD_S = {
    **dict.fromkeys((*station.NUMBERS, 1013), 10.0),
    **dict.fromkeys(ephemerides.SYSTEM_OF, 30.0),
    **dict.fromkeys(_MSM, 0.0),
}
_ITEM = re.compile(r"(\w+)(?:\((\d*\.?\d+)\))?", re.ASCII)
_HEIGHT = "HEIGHT"
_MAX_PERIOD_S = 86_400


@dataclass(frozen=True)
class MessageRates:
    """By default, what an RTK receiver such as the ZED-F9P needs, with ephemerides and the date."""

    text: str = "1006(10),1008(10),1013(10),1032(10),1033(10),1230(10),MSM7,EPH(30)"

    @classmethod
    def parse(cls, text: str) -> "MessageRates":
        rates = cls(text)
        rates.periods_s()
        return rates

    def __str__(self) -> str:
        return self.text

    @property
    def sends_height(self) -> bool:
        """The item HEIGHT puts the antenna's height above its marker into 1006."""
        return _HEIGHT in map(str.upper, self._items())

    def _items(self) -> list[str]:
        tight = re.sub(r"\s*([()])", r"\1", self.text).replace("( ", "(")
        return [item for item in re.split(r"[,;\s]+", tight) if item]

    def periods_s(self) -> dict[int, float]:
        """By message number; 0 is every epoch. A number overrides the group that it is in."""
        items = [_parse_item(item) for item in self._items() if item.upper() != _HEIGHT]
        if not items:
            raise ConfigError(f"no RTCM 3 messages are named; try {MessageRates()}")
        periods_s: dict[int, float] = {}
        for are_groups in (True, False):
            chosen = {
                n: s for numbers, s in items if (len(numbers) > 1) == are_groups for n in numbers
            }
            systems = [number // 10 for number in chosen if number in _MSM]
            if len(set(systems)) < len(systems):
                raise ConfigError(f"{self.text!r} has two kinds of MSM for one system; keep one")
            kept = {n: s for n, s in periods_s.items() if n not in _MSM or n // 10 not in systems}
            periods_s = kept | chosen
        return {n: _USUAL_PERIOD_S[n] if s < 0 else s for n, s in sorted(periods_s.items())}


def _parse_item(item: str) -> tuple[list[int], float]:
    """The numbers, and their period or −1."""
    match = _ITEM.fullmatch(item.upper())
    if not match or float(match[2] or 0) > _MAX_PERIOD_S:
        raise ConfigError(
            f"expected a message and its period of up to {_MAX_PERIOD_S} seconds,"
            f" such as 1006(10), found {item!r}"
        )
    numbers = _GROUPS.get(match[1]) or [n for n in _USUAL_PERIOD_S if str(n) == match[1]]
    if not numbers:
        raise ConfigError(
            f"cannot send message {match[1]}; choose from 1005 to 1008, 1013, 1032, 1033, 1230,"
            " MSM4 to MSM7, EPH, or one number of those groups, such as 1077 or 1019"
        )
    return numbers, float(match[2] or -1)
