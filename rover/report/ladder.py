"""One rover's files solved in each way: standalone, by range corrections, float and fixed."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dgps.analysis.accuracy import Quality, Series, gather
from dgps.analysis.notices import quiet
from dgps.arrays import Floats
from dgps.batch import BatchSettings, solve_files
from dgps.errors import DgpsError
from dgps.estimation.corrections.base import Base
from dgps.estimation.integrity import Finding, Monitor, Verdict
from dgps.estimation.options import Options
from dgps.events import Event
from dgps.files.navigation import load_navigation
from dgps.files.recording import Recording
from dgps.formats.rtcm2 import Rtcm2Decoder, Rtcm2Stream
from dgps.navigation import Navigation
from dgps.observations import Observations, Station
from dgps.solutions import Mode, Solutions

KEPT_ROWS = 500_000  # of each receiver, 36 MB; a longer recording is decoded anew each time
_STATION_WITHIN_EVENTS = 500


class BaseWitness(NamedTuple):
    """What the base's own ranges say of its stated position."""

    offset_enu_m: Floats  # its own fix less that position: the median
    finding: Finding  # the worst
    alarm: str
    alarmed_share: float


@dataclass(frozen=True, eq=False)
class Ladder:
    single: Series
    dgps: Series  # as `dgps solve` gives it
    rungs: dict[Quality, Series]  # those past standalone that the base allows
    base_ecef_m: Floats | None
    witness: BaseWitness | None


class Solver:
    """Solves the same files again and again, and decodes them once."""

    def __init__(self, settings: BatchSettings) -> None:
        self.settings = BatchSettings(
            **{field.name: getattr(settings, field.name) for field in fields(BatchSettings)}
        )
        self._recordings: dict[tuple[Path, ...], Recording] = {}

    def corrected(self, **changes: Any) -> Iterator[Solutions]:
        """`changes` are to the Options. A doubted base is used: the report shows what it does."""
        return solve_files(self.settings, self._options(**changes), read=self._read)

    def climb(self) -> Ladder:
        dgps = self._nonempty(gather(self.corrected(), Mode.DGPS), "corrected")
        single = self._nonempty(self._standalone(), "standalone")
        settings = self.settings
        with quiet():
            base = self._read(settings.base or settings.corrections, int(dgps.time_ns[0]))
            head = list(islice(base, _STATION_WITHIN_EVENTS))
            stated = (each.antenna_ecef_m for each in head if isinstance(each, Station))
            ecef_m = settings.base_ecef or next(filter(None, stated), None)
            rungs, witness = self._carrier_rungs(dgps), None
            if not any(isinstance(each, Observations) for each in head):
                rungs = rungs or {Quality.CODE: dgps}
            else:
                code, witness = self._by_range_corrections(base)
                rungs = {Quality.CODE: code} | rungs if code else rungs
        return Ladder(single, dgps, rungs, np.array(ecef_m) if ecef_m else None, witness)

    def _nonempty(self, series: Series, kind: str) -> Series:
        if not len(series.time_ns):
            reason = series.missed.most_common(1)[0][0].text
            raise DgpsError(f"{self.settings.rover[0]}: has no {kind} fix to compare: {reason}")
        return series

    def _options(self, **changes: Any) -> Options:
        return replace(self.settings.options(), integrity=False, **changes)

    def _standalone(self) -> Series:
        """As `dgps solve` would; failing that, with the ephemerides that the base has sent."""
        settings = self.settings
        alone = replace(settings, base=(), corrections=(), base_ecef=None, base_crs=None)
        try:
            series = gather(solve_files(alone, read=self._read), Mode.SINGLE)
        except DgpsError:
            alone = replace(alone, nav=(*settings.nav, *settings.base, *settings.corrections))
            series = gather(solve_files(alone, read=self._read), Mode.SINGLE)
        if not settings.base_crs:
            return series
        from dgps.crs import ITRF, Transformation

        into_base = Transformation(ITRF, settings.base_crs.partition("@")[0], series.ecef_m[0])
        return replace(series, ecef_m=into_base.to_frame(series.ecef_m, series.time_ns))

    def _carrier_rungs(self, dgps: Series) -> dict[Quality, Series]:
        fixed = dgps.quality == Quality.FIXED
        if not fixed.any():
            return {Quality.FLOAT: dgps} if (dgps.quality == Quality.FLOAT).any() else {}
        return {
            Quality.FLOAT: gather(self.corrected(fixing=False), Mode.DGPS),
            Quality.FIXED: dgps if fixed.all() else dgps.only(fixed),
        }

    def _by_range_corrections(self, base: Recording) -> tuple[Series | None, BaseWitness | None]:
        # They refer to broadcast orbits, and carry nothing that an antenna's model would mend.
        settings = replace(self.settings, base=(), corrections=(), sp3=(), antex=None)
        navigation = load_navigation(settings)
        for event in () if settings.nav else self._read(settings.rover):
            navigation.add(event)
        station = _RangeStation(base, settings, navigation)
        try:
            blocks = solve_files(settings, self._options(), station, read=self._read)
            return self._nonempty(gather(blocks, Mode.DGPS), "corrected"), station.witness()
        except DgpsError:  # too little of GPS and GLONASS, which alone RTCM 2.3 carries
            return None, station.witness()

    def _read(self, paths: tuple[Path, ...], *arguments: Any, **keywords: Any) -> Recording:
        if (key := tuple(paths)) not in self._recordings:
            self._recordings[key] = _KeptRecording(paths, *arguments, **keywords)
        return self._recordings[key]


class _KeptRecording(Recording):
    """A short recording is held in memory as it is first read."""

    _kept: list[Event] | None = None
    _too_long = False
    _given = 0

    @property
    def share_read(self) -> float:
        return self._given / len(self._kept) if self._kept else super().share_read

    def __iter__(self) -> Iterator[Event]:
        if self._kept is None and not self._too_long:
            kept, rows, events = [], 0, super().__iter__()
            for event in events:
                kept.append(event)
                rows += len(event.epoch) if isinstance(event, Observations) else 10
                if rows > KEPT_ROWS:
                    self._too_long = True
                    yield from (kept.pop(0) for _ in range(len(kept)))
                    yield from events
                    return
            self._kept = kept
        if self._kept is None:
            yield from super().__iter__()
            return
        for given, event in enumerate(self._kept, 1):
            self._given = given
            yield event


class _RangeStation:
    """The base's observations turned into RTCM 2.3 bytes and read back, and checked on the way."""

    def __init__(self, base: Recording, settings: BatchSettings, navigation: Navigation) -> None:
        self._base, self._settings, self._navigation = base, settings, navigation
        self._offsets_enu_m: list[Floats] = []
        self._findings = Counter[int]()
        self._worst = Finding.SOUND, ""

    def __call__(self, _: Navigation, first_ns: int) -> tuple[str, Iterator[Event]]:
        return self._base.name, self._events(self._navigation, Rtcm2Decoder(first_ns))

    def witness(self) -> BaseWitness | None:
        offsets_m = np.concatenate([np.empty((0, 3)), *self._offsets_enu_m])
        if not (len(offsets_m) and self._settings.integrity):
            return None
        alarmed = 1 - self._findings[Finding.SOUND] / self._findings.total()
        return BaseWitness(np.median(offsets_m, axis=0), *self._worst, alarmed)

    def _events(self, navigation: Navigation, decoder: Rtcm2Decoder) -> Iterator[Event]:
        ecef_m, stream = self._settings.base_ecef, Rtcm2Stream(Station())
        base = None
        for event in self._base:
            if isinstance(event, Station):
                ecef_m = self._settings.base_ecef or event.antenna_ecef_m
            elif not isinstance(event, Observations):
                navigation.add(event)
                yield event
            elif ecef_m:
                if base is None or stream.station.antenna_ecef_m != ecef_m:
                    stream.station = Station(station_id=0, antenna_ecef_m=ecef_m)
                    base = Base(navigation, ecef_m, self._settings.options())
                    monitor = Monitor(navigation, ecef_m)
                corrections = base.correct(event)
                self._note(verdict := monitor.check(corrections))
                epochs = corrections.ranges(0, None, verdict.faulty)
                yield from decoder.feed(b"".join(map(stream.encode, epochs)))
        yield from decoder.finish()

    def _note(self, verdict: Verdict) -> None:
        self._offsets_enu_m.append(verdict.offset_enu_m[np.isfinite(verdict.offset_enu_m[:, 0])])
        self._findings.update(verdict.finding.tolist())
        last = len(verdict.finding) - 1 - int(verdict.finding[::-1].argmax())
        if verdict.finding[last] > self._worst[0]:
            self._worst = Finding(verdict.finding[last]), verdict.describe(last)
