"""`dgps explain`"""

import json
from dataclasses import dataclass

from dgps.explanation.finding import EpochSettings, find_epoch
from dgps.explanation.wording import as_json, as_text
from dgps.explanation.working import work
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(EpochSettings):
    """Work one epoch by the textbook's DGPS, and show every number on the way."""

    json: bool = option(False, help="print JSON in place of the tables")


def run(settings: Settings) -> None:
    working = work(find_epoch(settings))
    print(json.dumps(as_json(working), indent=2) if settings.json else as_text(working))
