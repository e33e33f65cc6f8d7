"""One word for how good a fix is."""

from enum import IntEnum

from dgps.solutions import Solutions


class Quality(IntEnum):
    """`Mode` and `Carrier` as one ladder."""

    NONE = 0
    SINGLE = 1
    DGPS = 2
    FLOAT = 3
    FIXED = 4

    @classmethod
    def of(cls, fixes: Solutions, epoch: int = -1) -> "Quality":
        rung: int = fixes.mode.item(epoch) + fixes.carrier.item(epoch)
        return _LADDER[rung]

    @property
    def words(self) -> str:
        return ("no fix", "standalone", "code DGPS", "float", "fixed")[self]


_LADDER = tuple(Quality)
