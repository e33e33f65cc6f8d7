"""`dgps compare`"""

import json
import logging

from dgps.files.output import atomic_output
from rover.report.ageing import study_ages
from rover.report.comparison import compare
from rover.report.settings import CompareSettings as Settings
from rover.report.summary import as_json, table

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if settings.output is None:
        comparison, ages = compare(settings), None
    else:
        from rover.report.page import render  # matplotlib takes half a second to import

        with atomic_output(settings.output, settings.inputs) as file:
            comparison = compare(settings)
            ages = study_ages(comparison)
            file.write(render(comparison, ages))
        if str(settings.output) == "-":
            return
    print(json.dumps(as_json(comparison, ages), indent=2) if settings.json else table(comparison))
    if settings.output:
        log.info("wrote %s", settings.output)
