"""`dgps timetransfer`"""

import json
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from dgps.analysis.timing.settings import TransferSettings
from dgps.analysis.timing.summary import encode_csv, summarise, summary_text
from dgps.analysis.timing.transfer import transfer_time
from dgps.files.output import atomic_output, refuse_overwriting, refuse_repeats
from dgps.settings import option


@dataclass(frozen=True, kw_only=True)
class Settings(TransferSettings):
    """Compare the clocks of two receivers at known positions by common view: A minus B.

    Cable and receiver delays are yours to supply; those not given stay in the result.
    """

    output: Path | None = option(None, short="-o", metavar="OUT", help="CSV, a row an epoch")
    plot: Path | None = option(None, metavar="OUT", help=".png, .svg or .pdf")
    json: bool = option(False, help="print the summary as JSON")


def run(settings: Settings) -> None:
    outputs = settings.output, settings.plot, settings.cggtts_a, settings.cggtts_b
    refuse_repeats(outputs)
    for path in filter(None, outputs):
        refuse_overwriting(path, settings.inputs)
    if settings.plot:
        from dgps.analysis.plots import check_figure_path

        check_figure_path(settings.plot)

    transfer = transfer_time(settings)
    files = dict(transfer.cggtts)
    if settings.output:
        files[settings.output] = encode_csv(transfer.comparison)
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(atomic_output(path)).write(content)
        if settings.plot:
            from dgps.analysis.timing.plot import plot_comparison

            title = f"Common view of {settings.a.name} (A) and {settings.b.name} (B)"
            plot_comparison(transfer.comparison, title, settings.plot, settings.inputs)
    summary = summarise(transfer, settings.sides)
    text = json.dumps(summary, indent=2) if settings.json else summary_text(summary)
    print(text, file=sys.stderr if Path("-") in outputs else sys.stdout)
