"""What every stream decoder offers."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Protocol

from dgps.events import Event


@dataclass
class Counts:
    """What a decoder has seen. Messages are named as users know them: `1077`, `RXM-RAWX`."""

    messages: Counter[str] = field(default_factory=Counter)
    bad_frames: int = 0
    skipped_bytes: int = 0


class Decoder(Protocol):
    """Any split of the same bytes gives the same epochs and messages, in the same order.

    An epoch is yielded as soon as it is known to be whole. The whole epochs of one `feed` come
    in as few blocks as keep them in order with the other events.
    """

    counts: Counts

    def feed(self, data: bytes) -> list[Event]: ...

    def finish(self) -> list[Event]:
        """The input has ended: yield what was held back."""
        ...
