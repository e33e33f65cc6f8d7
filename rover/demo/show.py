"""The demo from start to end."""

import shlex
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from dgps.analysis.accuracy import Quality, Series
from dgps.errors import ConfigError, DgpsError
from dgps.files.output import atomic_output
from dgps.links.service import every, run_service, stop_service
from dgps.settings import option
from dgps.simulation import Errors, Sky
from dgps.terminal import printable, progress
from rover.demo.bench import BASE, COMPILED, NAVIGATION, ROVER, TRACK, Bench
from rover.demo.children import Children
from rover.report.ageing import study_ages
from rover.report.comparison import by_quality, compare, judge, read_series
from rover.report.settings import CompareSettings
from rover.report.summary import table

SEED = 11  # a sky of middling errors
STEP_S = 0.02
DURATION_S = 600 if COMPILED else 40


@dataclass(frozen=True, kw_only=True)
class DemoSettings:
    """Run simulated receivers through a real base, caster and rover, and report the accuracy."""

    output: Path = option(
        Path("dgps-demo"), short="-o", metavar="FOLDER", help="for the report, recordings and logs"
    )
    duration: int = option(DURATION_S, metavar="S", limits=(10, 86_400), help="of simulated time")
    selective_availability: bool = option(False, help="dither the satellite clocks, as until 2000")
    serve: bool = option(False, help="then go on in real time, with the status pages")


def show(settings: DemoSettings) -> None:
    folder = _empty_folder(settings.output)
    errors = Errors(selective_availability=settings.selective_availability)
    # Selective availability was GPS's alone.
    with_galileo = COMPILED and not settings.selective_availability
    sky = Sky("GE" if with_galileo else "G", seed=SEED, errors=errors)
    _say(
        f"Playing {settings.duration} s of two simulated GPS{' and Galileo' * with_galileo} "
        "receivers, 5 km apart, through `dgps base` and `dgps rover`."
    )
    if not COMPILED:
        _say("Uncompiled, the demo is shorter, leaves out Galileo, and may take a few minutes.")
    # The report has a thread, so that with --serve the receivers play on and the links stay up.
    with ThreadPoolExecutor(1) as worker, Children(folder) as children:
        bench = Bench(sky, settings.duration, folder, children)
        report = _play(
            settings,
            bench,
            lambda: worker.submit(_report, settings, bench, folder, read_series(folder / TRACK)),
        )
    if report:
        report.result()
    elif not settings.serve:
        raise DgpsError("stopped before the end, so there is no report")


def _play(
    settings: DemoSettings, bench: Bench, begin_report: Callable[[], Future[None]]
) -> Future[None] | None:
    """Until the end or a signal; the report, if it came to that."""
    report: Future[None] | None = None

    def start() -> None:
        bench.start()
        every(STEP_S, step)

    def step() -> None:
        nonlocal report
        if report is None or settings.serve:
            bench.step()
        if not bench.done:
            tell(bench.solved / settings.duration)
        elif report is None:
            bar.close()
            if settings.serve:
                _say(_addresses(bench))
            report = begin_report()
        elif not settings.serve or (report.done() and report.exception()):
            stop_service()

    with ExitStack() as bar:
        tell = bar.enter_context(progress("playing"))
        run_service(start, reload=stop_service)  # SIGHUP: the terminal has gone
    return report


def _report(settings: DemoSettings, bench: Bench, folder: Path, live: Series) -> None:
    from rover.report.page import render  # matplotlib's import would hold up the start

    if not live.corrected:
        raise DgpsError(f"the rover got no corrections; see the logs in {folder}")
    title = (
        "Simulated receivers" + ", with selective availability" * settings.selective_availability
    )
    path = folder / "report.html"
    files = CompareSettings(
        rover=(bench.write_rinex(ROVER),),
        base=(bench.write_rinex(BASE),),
        nav=(folder / NAVIGATION,),
        base_ecef=BASE.ecef_m,
        truth_ecef=ROVER.ecef_m,
        smoothing=not bench.plain,
        integrity=not bench.plain,
        title=title,
        output=path,
    )
    # The best fixes are the live rover's. Its CSV lacks the satellites and the lower rungs of the
    # ladder, so those come from the files.
    batch = compare(files)
    live = replace(live, sample=batch.dgps.series.sample)
    rungs = {quality: each.series for quality, each in batch.rungs.items()}
    rungs |= {
        quality: each
        for quality, each in by_quality(live).items()
        if each is live or quality == Quality.FIXED
    }
    comparison = judge(files, batch.pair[0].series, live, batch.base_ecef_m, rungs)
    _say(f"\n{title}; these figures are simulated, not measured:\n{table(comparison)}")
    with atomic_output(path) as file:
        file.write(render(comparison, study_ages(batch) if COMPILED else None))
    rover, base, nav = (shlex.quote(str(each)) for each in (*files.rover, *files.base, *files.nav))
    inputs = f"{rover} --base {base} --nav {nav}"
    truth = " ".join(map(str, ROVER.ecef_m))
    _say(f"\nThe report is {printable(str(path))}\nNext, on these files or your own:")
    _say("  " + printable(f"dgps solve {inputs} -o track.csv"))
    _say("  " + printable(f"dgps compare {inputs} --truth-ecef {truth} -o report.html"))


def _addresses(bench: Bench) -> str:
    return (
        "\nGoing on in real time, until Ctrl-C:\n"
        f"  base    http://{bench.base_page}/\n"
        f"  rover   http://{bench.rover_page}/\n"
        f"  caster  ntrip://{bench.caster}/{BASE.name}"
    )


def _empty_folder(path: Path) -> Path:
    """That folder if it is new or empty, else a new one inside it."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not any(path.iterdir()):
            return path
        folder = next(each for n in count(2) if not (each := path / f"run-{n}").exists())
        folder.mkdir()
    except OSError as error:
        raise ConfigError(
            f"{path}: cannot make a folder there: {error.strerror}; choose another with -o"
        ) from None
    return folder


def _say(text: str) -> None:
    print(text, flush=True)
