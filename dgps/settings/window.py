"""`--start`, `--end` and `--interval`, for every command that reads observations."""

from dataclasses import dataclass
from datetime import UTC, datetime

from dgps.gpstime import SECOND_NS, calendar_ns, utc_to_gps_ns
from dgps.settings.fields import option
from dgps.window import Window


class GpsTime(int):
    """Nanoseconds of GPS time."""

    @classmethod
    def parse(cls, text: str) -> "GpsTime":
        """ISO 8601. It is GPS time, unless it ends in Z or in an offset from UTC."""
        try:
            time = datetime.fromisoformat(text.strip().upper().replace("/", "-"))
            if not 1980 <= time.year < 2200:
                raise ValueError
        except ValueError:
            raise ValueError(
                "expected a date and time such as 2024-06-01T12:30:00, which is GPS time, or "
                f"UTC with Z at its end; found {text!r}"
            ) from None
        if time.tzinfo:
            time = time.astimezone(UTC)
        time_ns = calendar_ns(*time.timetuple()[:6]) + 1000 * time.microsecond
        return cls(utc_to_gps_ns(time_ns) if time.tzinfo else time_ns)


@dataclass(frozen=True, kw_only=True)
class WindowSettings:
    start: GpsTime | None = option(
        None, metavar="TIME", help="the first epoch, as 2024-06-01T12:30:00 (GPS time; Z for UTC)"
    )
    end: GpsTime | None = option(None, metavar="TIME", help="stop before this epoch")
    interval: float | None = option(
        None, metavar="S", limits=(0.001, 86_400), help="keep one epoch in this many seconds"
    )

    @property
    def window(self) -> Window | None:
        """What `Recording` takes. None if all epochs are wanted."""
        interval_ns = None if self.interval is None else round(self.interval * SECOND_NS)
        window = Window(self.start, self.end, interval_ns)
        return None if window == Window() else window
