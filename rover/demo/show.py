"""The demo from start to end."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from dgps.errors import ConfigError, DgpsError
from dgps.files.output import atomic_output
from dgps.links.service import every, run_service, stop_service
from dgps.settings import option
from dgps.simulation import Errors, Sky
from dgps.terminal import printable, progress
from rover.demo.bench import BASE, NAVIGATION, ROVER, TRACK, Bench
from rover.demo.children import Children
from rover.report.ageing import study_ages
from rover.report.comparison import compare, judge
from rover.report.series import Series, read_series
from rover.report.settings import CompareSettings
from rover.report.summary import table

SEED = 5  # a sky of middling errors
STEP_S = 0.02
NEXT = "dgps compare rover.obs --base base.obs --nav brdc.nav --truth-ecef X Y Z -o report.html"


@dataclass(frozen=True, kw_only=True)
class DemoSettings:
    """Run simulated receivers through a real base, caster and rover, and report the accuracy."""

    output: Path = option(
        Path("dgps-demo"), short="-o", metavar="FOLDER", help="for the report, recordings and logs"
    )
    duration: int = option(1200, metavar="S", limits=(10, 86_400), help="of simulated time")
    selective_availability: bool = option(False, help="dither the satellite clocks, as until 2000")
    serve: bool = option(False, help="then go on in real time, with the status pages")


def show(settings: DemoSettings) -> None:
    folder = _empty_folder(settings.output)
    sky = Sky(seed=SEED, errors=Errors(selective_availability=settings.selective_availability))
    _say(
        f"Playing {settings.duration} s of two simulated GPS L1 receivers, 10 km apart, through "
        "`dgps base` and `dgps rover`."
    )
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
        rover=(bench.recording(ROVER),),
        base=(bench.recording(BASE),),
        nav=(folder / NAVIGATION,),
        date=bench.date,
        base_ecef=BASE.ecef_m,
        truth_ecef=ROVER.ecef_m,
        smoothing=not bench.plain,
        title=title,
        output=path,
    )
    # The fixes are the live rover's; its CSV lacks the satellites, so they come from the files.
    batch = compare(files)
    live = replace(live, sample=batch.dgps.series.sample)
    comparison = judge(files, batch.single.series, live, batch.base_ecef_m)
    _say(f"\n{title}; these figures are simulated, not measured:\n{table(comparison)}")
    with atomic_output(path) as file:
        file.write(render(comparison, study_ages(batch)))
    _say(f"\nThe report is {printable(str(path))}\nNext, on your own files:\n  {NEXT}")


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
