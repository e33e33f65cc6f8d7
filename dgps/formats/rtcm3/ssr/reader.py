"""SSR messages to state-space corrections."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from dgps.corrections import (
    ClockCorrections,
    CodeBiases,
    OrbitCorrections,
    RangeAccuracies,
    StateSpace,
    Vtec,
    VtecLayer,
)
from dgps.errors import FormatError
from dgps.formats.bits import BitReader
from dgps.formats.rtcm3.clock import StreamClock
from dgps.formats.rtcm3.frames import IGS_SSR
from dgps.formats.rtcm3.ssr import layouts
from dgps.formats.rtcm3.ssr.layouts import Form, Kind
from dgps.gpstime import (
    BEIDOU_BEHIND_GPS_NS,
    DAY_NS,
    MOSCOW_AHEAD_OF_UTC_NS,
    SECOND_NS,
    WEEK_NS,
    resolve_ns,
)
from dgps.signals import BEIDOU, GLONASS, GPS, SATELLITES_PER_SYSTEM

_MAX_LAYERS = 4
_CURRENT_S = 60  # slower messages can be hours old, so they do not tell the stream's time
_CLOCK_LIFE_S = 120  # past its interval, as the base of a high-rate correction

_Columns = dict[str, list[Any]]


class SsrReader:
    def __init__(self, clock: StreamClock) -> None:
        self._clock = clock
        self._clocks: dict[int, tuple[StateSpace, list[float]]] = {}  # the latest, by satellite
        self._vtec: Vtec | None = None  # layers that wait for the rest

    def read(self, number: int, payload: bytes) -> list[StateSpace]:
        """Nothing for a subtype that we have no use for, such as phase biases."""
        igs = number == IGS_SSR
        start_bit, subtype = (23, BitReader(payload, 15).unsigned(8)) if igs else (12, 0)
        if number == layouts.RTCM_VTEC or subtype == layouts.IGS_VTEC:
            return self._read_vtec(BitReader(payload, start_bit))
        if igs and subtype not in layouts.IGS_SUBTYPES:
            return []
        system, kind = layouts.IGS_SUBTYPES[subtype] if igs else layouts.RTCM_MESSAGES[number]
        for form in (layouts.IGS_FORM,) if igs else layouts.RTCM_FORMS[system]:
            reader = BitReader(payload, start_bit)
            try:
                header, columns = _read_records(reader, form, system, kind, igs)
            except FormatError:
                continue
            if reader.remaining < 8 or not reader.unsigned(reader.remaining):
                return self._corrections(
                    kind, self._common(header, GPS if igs else system), columns
                )
        raise FormatError("its length fits no layout that we know")

    def _common(self, header: dict[str, Any], time_system: int) -> dict[str, Any]:
        time_ns, clock = header["time_s"] * SECOND_NS, self._clock
        if time_ns > (DAY_NS if time_system == GLONASS else WEEK_NS):
            raise FormatError(f"its time is {header['time_s']} s")
        interval_s = layouts.INTERVALS_S[header["interval"]]
        if time_system == GLONASS:
            time_ns += clock.leap_s * SECOND_NS - MOSCOW_AHEAD_OF_UTC_NS
            time_ns = resolve_ns(time_ns, DAY_NS, clock.near_ns)
        else:
            time_ns += BEIDOU_BEHIND_GPS_NS * (time_system == BEIDOU)
            time_ns = resolve_ns(time_ns, WEEK_NS, clock.near_ns)
            if interval_s <= _CURRENT_S and header.get("satellites"):
                clock.advance(time_ns)
        return {"time_ns": time_ns, "interval_s": interval_s, "iod_ssr": header.get("iod_ssr", 0)}

    def _corrections(
        self, kind: Kind, common: dict[str, Any], columns: _Columns
    ) -> list[StateSpace]:
        if kind is Kind.HIGH_RATE:
            columns = self._with_high_rate(StateSpace(**common), columns)
        if not columns["satellite"]:
            return []
        arrays: dict[str, Any] = {name: np.array(values) for name, values in columns.items()}
        if kind in (Kind.BIAS, Kind.URA):
            return [(CodeBiases if kind is Kind.BIAS else RangeAccuracies)(**common, **arrays)]
        common, found = common | {"satellite": arrays["satellite"]}, list[StateSpace]()
        if "orbit" in arrays:
            offset_m, rate = np.hsplit(arrays["orbit"], 2)
            found.append(
                OrbitCorrections(**common, iod=arrays["iod"], offset_m=offset_m, rate_m_per_s=rate)
            )
        if "clock" in arrays:
            found.append(ClockCorrections(**common, polynomial_m=arrays["clock"]))
        if kind in (Kind.CLOCK, Kind.COMBINED):
            for satellite, terms in zip(columns["satellite"], columns["clock"], strict=True):
                self._clocks[satellite] = found[-1], terms
        return found

    def _with_high_rate(self, now: StateSpace, sent: _Columns) -> _Columns:
        """A high-rate term adds to the last clock polynomial; give the sum, counted from now."""
        columns: _Columns = defaultdict(list)
        for satellite, extra_m in zip(sent["satellite"], sent["high_rate"], strict=True):
            if satellite not in self._clocks:
                continue
            then, (c0, c1, c2) = self._clocks[satellite]
            age_s = (now.time_ns - then.time_ns) / SECOND_NS + _centre_s(now) - _centre_s(then)
            if then.iod_ssr == now.iod_ssr and abs(age_s) <= then.interval_s + _CLOCK_LIFE_S:
                columns["satellite"].append(satellite)
                offset_m = c0 + c1 * age_s + c2 * age_s**2 + extra_m
                columns["clock"].append([offset_m, c1 + 2 * c2 * age_s, c2])
        return columns

    def _read_vtec(self, reader: BitReader) -> list[StateSpace]:
        header = layouts.header(layouts.IGS_FORM, None, igs=True).read(reader)
        quality_tecu = layouts.VTEC_QUALITY.read(reader)["quality"]
        layers = tuple(_read_layer(reader) for _ in range(reader.unsigned(2) + 1))
        common = self._common(header, GPS)
        if self._vtec and self._vtec.time_ns == common["time_ns"]:
            layers = (*self._vtec.layers, *layers)[:_MAX_LAYERS]
        vtec = Vtec(**common, quality_tecu=quality_tecu, layers=layers)
        # Some services set the multiple-message bit on all but an epoch's last message of any
        # kind, so it cannot be waited on: yield the model so far.
        self._vtec = vtec if header["more"] else None
        return [vtec]


def _centre_s(corrections: StateSpace) -> float:
    return corrections.interval_s / 2 if corrections.interval_s > 1 else 0.0


def _read_records(
    reader: BitReader, form: Form, system: int, kind: Kind, igs: bool
) -> tuple[dict[str, Any], _Columns]:
    header = layouts.header(form, kind, igs=igs).read(reader)
    columns: _Columns = defaultdict(list)
    for _ in range(header["satellites"]):
        satellite = system * SATELLITES_PER_SYSTEM + (reader.unsigned(form.slot) or 1 << form.slot)
        if kind is Kind.BIAS:
            for bias in [layouts.BIAS.read(reader) for _ in range(reader.unsigned(5))]:
                if bias["signal"] in layouts.SIGNALS[system]:
                    columns["satellite"].append(satellite)
                    columns["signal"].append(layouts.SIGNALS[system][bias["signal"]])
                    columns["bias_m"].append(bias["bias"])
            continue
        columns["satellite"].append(satellite)
        if kind in (Kind.ORBIT, Kind.COMBINED):
            reader.skip(form.toe)
            columns["iod"].append(reader.unsigned(form.iod) & (0x7F if system == GLONASS else -1))
            columns["orbit"].append(list(layouts.ORBIT.read(reader).values()))
        if kind in (Kind.CLOCK, Kind.COMBINED):
            columns["clock"].append(list(layouts.CLOCK.read(reader).values()))
        elif kind is Kind.HIGH_RATE:
            columns["high_rate"].append(layouts.HIGH_RATE.read(reader)["c0"])
        elif kind is Kind.URA:
            columns["sigma_m"].append(layouts.URA_M[reader.unsigned(6)] or math.nan)
    return header, columns


def _read_layer(reader: BitReader) -> VtecLayer:
    height_m = layouts.VTEC_HEIGHT.read(reader)["height"]
    degree, order = reader.unsigned(4) + 1, reader.unsigned(4) + 1
    terms = np.zeros((2, degree + 1, order + 1))
    for first_order in (0, 1):
        for n, m in layouts.harmonics(degree, order, first_order):
            terms[first_order, n, m] = layouts.VTEC_TERM.read(reader)["term"]
    return VtecLayer(height_m=height_m, cosine_tecu=terms[0], sine_tecu=terms[1])
