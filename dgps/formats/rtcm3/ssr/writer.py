"""State-space corrections to SSR messages."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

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
from dgps.formats.bits import BitWriter
from dgps.formats.rtcm3.frames import IGS_SSR, MAX_PAYLOAD_BYTES, frame
from dgps.formats.rtcm3.ssr import layouts
from dgps.formats.rtcm3.ssr.layouts import Form, Kind
from dgps.gpstime import DAY_NS, MOSCOW_AHEAD_OF_UTC_NS, SECOND_NS, WEEK_NS, gps_to_utc_ns
from dgps.signals import GALILEO, GLONASS, GPS, SATELLITES_PER_SYSTEM

_BySatellite = OrbitCorrections | ClockCorrections | CodeBiases | RangeAccuracies
_KINDS = {
    OrbitCorrections: Kind.ORBIT,
    ClockCorrections: Kind.CLOCK,
    CodeBiases: Kind.BIAS,
    RangeAccuracies: Kind.URA,
}
# RTCM's drafts for QZSS and BeiDou changed, so readers disagree on them: those go as IGS SSR.
_NUMBERS = {
    each: number
    for number, each in layouts.RTCM_MESSAGES.items()
    if each[0] in (GPS, GLONASS, GALILEO)
}
_SUBTYPES = {each: subtype for subtype, each in layouts.IGS_SUBTYPES.items()}
_SIGNAL_IDS = {
    system: {signal: n for n, signal in table.items()} for system, table in layouts.SIGNALS.items()
}
_IGS_VERSION = 1
_ROOM_BITS = 8 * MAX_PAYLOAD_BYTES - 96  # beside the longest header
_MAX_RECORDS = 63
_MAX_DEGREE, _MAX_LAYERS = 16, 4
_MAX_QUALITY_TECU = 25.55


def encode_ssr(corrections: StateSpace, *, provider: int = 0, solution: int = 0) -> bytes:
    """Frames for all the systems in `corrections`, whose time must be a whole second.

    A satellite or bias is left out if it is NaN or too large for its field. Raises ValueError for
    an interval that SSR cannot name, and for an ionosphere that does not fit.
    """
    if corrections.interval_s not in layouts.INTERVALS_S:
        raise ValueError(f"an SSR interval is one of {layouts.INTERVALS_S} s")
    header = {
        "interval": layouts.INTERVALS_S.index(corrections.interval_s),
        "iod_ssr": corrections.iod_ssr % 16,
        "provider": provider,
        "solution": solution,
    }
    if isinstance(corrections, Vtec):
        return b"".join(_vtec_frames(corrections, header))
    if not isinstance(corrections, _BySatellite):
        raise TypeError(f"SSR has no message for {type(corrections).__name__}")
    systems = set((corrections.satellite // SATELLITES_PER_SYSTEM).tolist()) & set(layouts.SIGNALS)
    return b"".join(b"".join(_frames(corrections, each, header)) for each in sorted(systems))


def _frames(corrections: _BySatellite, system: int, header: dict[str, int]) -> Iterator[bytes]:
    kind = _KINDS[type(corrections)]
    number = _NUMBERS.get((system, kind), IGS_SSR)
    form = layouts.IGS_FORM if number == IGS_SSR else layouts.RTCM_FORMS[system][0]
    records = []
    rows = defaultdict(list)
    for row, satellite in enumerate(corrections.satellite.tolist()):
        rows[satellite].append(row)
    for satellite in sorted(rows):
        if 0 < satellite - system * SATELLITES_PER_SYSTEM < 1 << form.slot:
            with suppress(ValueError):
                records.append(_record(corrections, satellite, rows[satellite], form))
    header = header | {"time_s": _time_s(corrections.time_ns, moscow=system == GLONASS)}
    for batch, more in _batches(records):
        writer = _start(number, _SUBTYPES[system, kind])
        layout = layouts.header(form, kind, igs=number == IGS_SSR)
        layout.write(writer, header | {"more": more, "satellites": len(batch)})
        yield _finish(writer, batch)


def _record(corrections: _BySatellite, satellite: int, rows: list[int], form: Form) -> BitWriter:
    system, slot = divmod(satellite, SATELLITES_PER_SYSTEM)
    writer, row = BitWriter(), rows[-1]
    writer.put(slot, form.slot)
    if isinstance(corrections, OrbitCorrections):
        writer.put(corrections.iod[row], form.iod)
        terms = corrections.offset_m[row].tolist() + corrections.rate_m_per_s[row].tolist()
        layouts.ORBIT.write(writer, dict(zip(layouts.ORBIT.names, terms, strict=True)))
    elif isinstance(corrections, ClockCorrections):
        terms = corrections.polynomial_m[row].tolist()
        layouts.CLOCK.write(writer, dict(zip(layouts.CLOCK.names, terms, strict=True)))
    elif isinstance(corrections, RangeAccuracies):
        sigma_m = float(corrections.sigma_m[row])
        writer.put(0 if math.isnan(sigma_m) else bisect_left(layouts.URA_M, sigma_m, 1, 63), 6)
    else:
        biases = BitWriter()
        latest_m = {int(corrections.signal[at]): float(corrections.bias_m[at]) for at in rows}
        for signal, bias_m in latest_m.items():
            with suppress(KeyError, ValueError):
                layouts.BIAS.write(biases, {"signal": _SIGNAL_IDS[system][signal], "bias": bias_m})
        writer.put(biases.width // layouts.BIAS.width, 5)
        writer.extend(biases)
    return writer


def _vtec_frames(vtec: Vtec, header: dict[str, int]) -> Iterator[bytes]:
    if len(vtec.layers) > _MAX_LAYERS:
        raise ValueError(f"SSR holds {_MAX_LAYERS} layers of ionosphere, not {len(vtec.layers)}")
    header = header | {"time_s": _time_s(vtec.time_ns, moscow=False)}
    for batch, more in _batches([_layer(layer) for layer in vtec.layers]):
        writer = _start(IGS_SSR, layouts.IGS_VTEC)
        layouts.header(layouts.IGS_FORM, None, igs=True).write(writer, header | {"more": more})
        layouts.VTEC_QUALITY.write(writer, {"quality": min(_MAX_QUALITY_TECU, vtec.quality_tecu)})
        writer.put(len(batch) - 1, 2)
        yield _finish(writer, batch)


def _layer(layer: VtecLayer) -> BitWriter:
    degree = max(layer.cosine_tecu.shape[0] - 1, 1)
    order = min(max(layer.cosine_tecu.shape[1] - 1, 1), degree)
    if degree > _MAX_DEGREE:
        raise ValueError(f"SSR holds harmonics up to degree {_MAX_DEGREE}, not {degree}")
    writer = BitWriter()
    layouts.VTEC_HEIGHT.write(writer, {"height": layer.height_m})
    writer.put((degree - 1) << 4 | (order - 1), 8)
    for first_order, terms in enumerate((layer.cosine_tecu, layer.sine_tecu)):
        padded = np.pad(terms, (0, 1)).tolist()  # the least that can be sent is degree 1
        for n, m in layouts.harmonics(degree, order, first_order):
            layouts.VTEC_TERM.write(writer, {"term": padded[n][m]})
    return writer


def _time_s(time_ns: int, *, moscow: bool) -> int:
    time_ns = int(time_ns) + SECOND_NS // 2
    if moscow:
        return (gps_to_utc_ns(time_ns) + MOSCOW_AHEAD_OF_UTC_NS) % DAY_NS // SECOND_NS
    return time_ns % WEEK_NS // SECOND_NS


def _batches(records: list[BitWriter]) -> Iterator[tuple[list[BitWriter], bool]]:
    """As many records as a frame holds, and whether more follow."""
    start = width = 0
    for end, record in enumerate(records):
        if width + record.width > _ROOM_BITS or end - start == _MAX_RECORDS:
            yield records[start:end], True
            start, width = end, 0
        width += record.width
    if records:
        yield records[start:], False


def _start(number: int, subtype: int) -> BitWriter:
    writer = BitWriter()
    writer.put(number, 12)
    if number == IGS_SSR:
        writer.put(_IGS_VERSION << 8 | subtype, 11)
    return writer


def _finish(writer: BitWriter, records: list[BitWriter]) -> bytes:
    for record in records:
        writer.extend(record)
    return frame(bytes(writer))
