"""Asking a running rover for a point, as `dgps mark` and the page's button do."""

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any

from dgps.errors import ConfigError, DgpsError
from dgps.links.address import LOOPBACK, Address
from dgps.settings.config_file import read_key

STATUS_PORT = 8102
DEFAULT_PAGE = Address(LOOPBACK, STATUS_PORT)
MARK_PATH = "/mark"
SECONDS, MAX_SECONDS = 5.0, 600.0
MAX_ANTENNA_HEIGHT_M = 100.0
MAX_NAME_LENGTH = 80
ANSWER_S, POLL_S = 10.0, 0.25
MAX_ANSWER_BYTES = 4 << 20


@dataclass(frozen=True, slots=True)
class Request:
    name: str
    seconds: float = SECONDS
    antenna_height: float | None = None  # in metres; None for the rover's own

    def __post_init__(self) -> None:
        if not (0 < len(self.name) <= MAX_NAME_LENGTH and self.name.isprintable()):
            raise ConfigError(f"a point's name is 1 to {MAX_NAME_LENGTH} characters on one line")
        if not _is_within(self.seconds, MAX_SECONDS):
            raise ConfigError(f"a point is averaged for 0 to {MAX_SECONDS:g} seconds")
        if not (
            self.antenna_height is None or _is_within(self.antenna_height, MAX_ANTENNA_HEIGHT_M)
        ):
            raise ConfigError(f"an antenna stands 0 to {MAX_ANTENNA_HEIGHT_M:g} m above its mark")

    @classmethod
    def from_json(cls, asked: Mapping[str, Any]) -> "Request":
        name = " ".join(name.split()) if isinstance(name := asked.get("name"), str) else ""
        return cls(name, asked.get("seconds", SECONDS), asked.get("antenna_height"))


def page_of(config: Path | None) -> Address:
    """Where this machine reaches the page of the rover that has this config."""
    page: Address = (config and read_key(config, "status", Address)) or DEFAULT_PAGE
    return Address({"0.0.0.0": LOOPBACK, "::": "::1"}.get(page.host, page.host), page.port)


def mark(rover: Address, request: Request, on_begun: Callable[[], object]) -> dict[str, Any]:
    """The point, once the rover has stored it."""
    number = _ask(rover, MARK_PATH, asdict(request)).get("number")
    on_begun()
    while True:
        points = _ask(rover, "/status.json").get("points") or {}
        for outcome in points.get("outcomes", ()):
            if outcome["number"] == number:
                if outcome["error"]:
                    raise DgpsError(outcome["error"])
                return dict(outcome["point"])
        if not points.get("marking"):
            raise DgpsError(f"{request.name} was not stored: the rover has restarted")
        time.sleep(POLL_S)


def _ask(rover: Address, path: str, asked: Mapping[str, Any] | None = None) -> dict[str, Any]:
    connection = HTTPConnection(rover.host, rover.port, timeout=ANSWER_S)
    try:
        if asked:
            connection.request(
                "POST", path, json.dumps(asked), {"Content-Type": "application/json"}
            )
        else:
            connection.request("GET", path)
        answer = dict(json.loads(connection.getresponse().read(MAX_ANSWER_BYTES)))
    except (OSError, HTTPException, ValueError, TypeError) as error:
        cause = getattr(error, "strerror", None) or "it is not a rover's status page"
        raise DgpsError(
            f"no rover answers at {rover}: {cause}; start `dgps rover --points FILE`, or give "
            "its --config, or --status with the address of its page"
        ) from None
    finally:
        connection.close()
    if "error" in answer:
        raise DgpsError(str(answer["error"]))
    return answer


def _is_within(value: object, most: float) -> bool:
    return type(value) in (int, float) and 0 <= value <= most  # type: ignore[operator]
