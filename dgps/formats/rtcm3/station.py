"""What a station says of itself, both ways: position, equipment, biases, time and text."""

from collections.abc import Sequence
from typing import Any

from dgps.formats.bits import BitReader, BitWriter, Layout
from dgps.formats.rtcm3.frames import frame
from dgps.gpstime import DAY_NS, SECOND_NS, gps_to_utc_ns
from dgps.observations import Station

NULL_ANTENNA = "ADVNULLANTENNA"  # "apply no antenna model": rovers insist on some descriptor
_UNIT_M = 0.0001
_MAX_HEIGHT_M = 0xFFFF * _UNIT_M
_POSITION = Layout(
    ("", "u6"), ("gps", "u1"), ("glonass", "u1"), ("galileo", "u1"), ("virtual", "u1"),
    ("x", "s38", _UNIT_M), ("one_oscillator", "u1"), ("", "u1"),
    ("y", "s38", _UNIT_M), ("", "u2"), ("z", "s38", _UNIT_M),
)  # fmt: skip
_PHYSICAL = Layout(
    ("id", "u12"), ("", "u6"), ("x", "s38", _UNIT_M), ("y", "s38", _UNIT_M), ("z", "s38", _UNIT_M)
)
_STRINGS = {
    1007: ("antenna_type",),
    1008: ("antenna_type", "antenna_serial"),
    1033: (
        "antenna_type",
        "antenna_serial",
        "receiver_type",
        "receiver_firmware",
        "receiver_serial",
    ),
}
_MAX_STRING_BYTES = 31
_MAX_TEXT_CHARACTERS, _MAX_TEXT_BYTES = 127, 255
_BIAS_M, _NO_BIAS = 0.02, -32768
_GPS_EPOCH_MJD = 44244
_NO_LEAP_SECONDS = 255

NUMBERS = (1005, 1006, 1007, 1008, 1032, 1033, 1230)
SERVICE_CRS = 1300


def read_station(number: int, reader: BitReader) -> dict[str, Any]:
    """The fields of `Station` that a message sets. `reader` stands after the station id."""
    if number in _STRINGS:
        strings = {}
        for name in _STRINGS[number]:
            strings[name] = reader.octets(reader.unsigned(8)).decode("latin-1").strip("\0 ")
            reader.skip(8 if name == "antenna_type" else 0)  # the set-up id
        return strings
    if number == 1230:
        aligned = reader.unsigned(4) >> 3
        mask = reader.unsigned(4)
        counts = [reader.signed(16) if mask & (8 >> n) else 0 for n in range(4)]
        # Biases beside aligned observations have been applied already (DF421).
        biases_m = tuple(0.0 if aligned or n == _NO_BIAS else n * _BIAS_M for n in counts)
        return {"glonass_biases_m": biases_m} if mask or aligned else {}
    values = (_PHYSICAL if number == 1032 else _POSITION).read(reader)
    ecef_m = tuple(round(values[axis], 4) for axis in "xyz")
    if number == 1032:
        return {"physical_ecef_m": ecef_m if any(ecef_m) else None}
    changes = {"antenna_ecef_m": ecef_m if any(ecef_m) else None, "virtual": values["virtual"] == 1}
    if number == 1006:
        changes["antenna_height_m"] = round(reader.unsigned(16) * _UNIT_M, 4)
    return changes


def read_crs(reader: BitReader) -> str:
    """1300, which has no station id: `reader` stands after the message number."""
    return reader.octets(reader.unsigned(5)).decode("latin-1").strip("\0 ")


def read_utc_ns(reader: BitReader) -> int:
    """The date and time with which 1013 and 1029 begin."""
    return (reader.unsigned(16) - _GPS_EPOCH_MJD) * DAY_NS + reader.unsigned(17) * SECOND_NS


def read_leap_s(reader: BitReader) -> int | None:
    reader.skip(5)
    leap_s = reader.unsigned(8)
    return None if leap_s in (0, _NO_LEAP_SECONDS) else leap_s


def read_text(reader: BitReader) -> str:
    reader.skip(7)
    return reader.octets(reader.unsigned(8)).decode(errors="replace").rstrip("\0")


def encode_station(number: int, station: Station, systems: str = "GRE") -> bytes:
    """One of 1005-1008, 1033 and 1230; nothing for a position that is not known yet."""
    writer = _start(number, station.station_id)
    if number in _STRINGS:
        for name in _STRINGS[number]:
            text = getattr(station, name) or (NULL_ANTENNA if name == "antenna_type" else "")
            data = text.encode("latin-1", "replace")[:_MAX_STRING_BYTES]
            writer.octets(bytes([len(data)]) + data + b"\0" * (name == "antenna_type"))
    elif number == 1230:
        biases_m = station.glonass_biases_m or ()  # unknown ones differ by make, so claim none
        writer.put(bool(biases_m) and not any(biases_m), 1)
        writer.put(0b1111 if biases_m else 0, 7)
        for bias_m in biases_m:
            writer.put(round(bias_m / _BIAS_M) if abs(bias_m) < 655 else _NO_BIAS, 16)
    elif station.antenna_ecef_m is None:
        return b""
    else:
        flags = {"gps": "G" in systems, "glonass": "R" in systems, "galileo": "E" in systems}
        flags |= {"virtual": station.virtual, "one_oscillator": True}
        _POSITION.write(writer, flags | _axes(station.antenna_ecef_m))
        if number == 1006:
            height_m = station.antenna_height_m
            writer.put(round(height_m / _UNIT_M) if 0 <= height_m <= _MAX_HEIGHT_M else 0, 16)
    return frame(bytes(writer))


def encode_crs(name: str) -> bytes:
    """1300, with no coordinate epoch. Nothing for a name too long, which cut would be another."""
    data = name.encode("latin-1", "replace")
    if not 0 < len(data) <= _MAX_STRING_BYTES:
        return b""
    writer = BitWriter()
    writer.put(SERVICE_CRS, 12)
    writer.put(len(data), 5)
    writer.octets(data)
    writer.put(0, 16)
    return frame(bytes(writer))


def encode_physical_station(station_id: int | None, physical: Station | None) -> bytes:
    """1032: the real station behind a virtual one."""
    if physical is None or physical.antenna_ecef_m is None:
        return b""
    writer = _start(1032, station_id)
    _PHYSICAL.write(writer, {"id": physical.station_id or 0} | _axes(physical.antenna_ecef_m))
    return frame(bytes(writer))


def encode_time(station_id: int | None, time_ns: int, leap_s: int) -> bytes:
    """1013, announcing no messages: the full date and the leap seconds."""
    writer = _start_dated(1013, station_id, gps_to_utc_ns(time_ns, leap_s))
    writer.put(0, 5)
    writer.put(leap_s, 8)
    return frame(bytes(writer))


def encode_text(station_id: int | None, time_ns: int, text: str) -> bytes:
    """1029, cut to what it can hold."""
    data = text[:_MAX_TEXT_CHARACTERS].encode(errors="replace")[:_MAX_TEXT_BYTES]
    text = data.decode(errors="ignore")
    writer = _start_dated(1029, station_id, gps_to_utc_ns(time_ns))
    writer.put(len(text), 7)
    writer.octets(bytes([len(text.encode())]) + text.encode())
    return frame(bytes(writer))


def _axes(ecef_m: Sequence[float]) -> dict[str, float]:
    return dict(zip("xyz", ecef_m, strict=True))


def _start(number: int, station_id: int | None) -> BitWriter:
    writer = BitWriter()
    writer.put(number, 12)
    writer.put(station_id or 0, 12)
    return writer


def _start_dated(number: int, station_id: int | None, utc_ns: int) -> BitWriter:
    writer = _start(number, station_id)
    writer.put(utc_ns // DAY_NS + _GPS_EPOCH_MJD, 16)
    writer.put(utc_ns % DAY_NS // SECOND_NS, 17)
    return writer
