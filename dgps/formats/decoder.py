"""What every stream decoder counts."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Counts:
    """What a decoder has seen. Messages are named as users know them: `1077`, `RXM-RAWX`."""

    messages: Counter[str] = field(default_factory=Counter)
    bad_frames: int = 0
    skipped_bytes: int = 0
