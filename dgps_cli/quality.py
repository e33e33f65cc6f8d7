"""`dgps quality`"""

import json
import logging

from dgps.analysis.notices import noting_warnings
from dgps.analysis.quality.site import QualitySettings as Settings
from dgps.analysis.quality.site import assess_files
from dgps.analysis.quality.verdict import as_json, table
from dgps.files.output import atomic_output

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if settings.output is None:
        site = assess_files(settings)
    else:
        from dgps.analysis.quality.page import render  # matplotlib takes half a second to import

        with atomic_output(settings.output, settings.inputs) as file:
            with noting_warnings() as warnings:
                site = assess_files(settings)
            file.write(render(site, settings, warnings))
        if str(settings.output) == "-":
            return
    print(json.dumps(as_json(site), indent=2) if settings.json else table(site))
    if settings.output:
        log.info("wrote %s", settings.output)
