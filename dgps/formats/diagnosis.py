"""Why a stream yields no observations, in words that say what to do."""

from collections import Counter
from collections.abc import Iterable

from dgps.formats.decoder import Counts
from dgps.formats.rtcm3.messages import SYSTEM_OF, USABLE
from dgps.formats.sbf.decoder import MEAS3_RANGES, MEAS_EPOCH

NAMES_SHOWN = 12
UBX_ADVICE = "RXM-RAWX and RXM-SFRBX"
SBF_ADVICE = "MeasEpoch and the RawNavBits blocks"
RTCM_ADVICE = "MSM4 or MSM7 (1074 or 1077, and their like for other systems)"
_MEASUREMENTS = {"RXM-RAWX", "RXM-RAW", str(MEAS_EPOCH), *map(str, USABLE)}


def diagnose(format: str | None, counts: Counts, sentences: Counter[str], size_bytes: int) -> str:
    if not size_bytes:
        return "no data has come: check the cable, the port and that the receiver's output is on"
    if format is None or counts.skipped_bytes > size_bytes / 2:
        return (
            f"data comes ({size_bytes} bytes) but does not decode: the baud rate may be wrong, "
            "or another program such as gpsd may be reading the same port"
        )
    seen = _listed([*counts.messages, *sentences])
    if measuring := _listed(_MEASUREMENTS.intersection(counts.messages)):
        return (
            f"{measuring} comes, but with no whole epoch of measurements yet: "
            "check the antenna and its view of the sky"
        )
    if format == "nmea":
        return (
            f"only NMEA comes ({seen}), which holds no measurements: switch on {UBX_ADVICE} "
            f"(u-blox), {SBF_ADVICE} (Septentrio), or RTCM 3 {RTCM_ADVICE}"
        )
    if format == "rtcm2":
        return f"RTCM 2 comes ({seen}), which serves a rover; its types 18 and 19 are not read"
    if unusable := _listed(set(map(str, SYSTEM_OF)).intersection(counts.messages)):
        return f"RTCM 3 {unusable} cannot be used, having no whole ranges: switch on {RTCM_ADVICE}"
    if str(MEAS3_RANGES) in counts.messages:
        return f"SBF comes with Meas3 blocks, which are not read: switch on {SBF_ADVICE}"
    name, advice = {"ubx": ("UBX", UBX_ADVICE), "sbf": ("SBF", SBF_ADVICE)}.get(
        format, ("RTCM 3", RTCM_ADVICE)
    )
    return f"{name} comes ({seen or 'empty frames'}) but no measurements: switch on {advice}"


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names, key=lambda name: name.zfill(4))
    return ", ".join(ordered[:NAMES_SHOWN] + ["..."] * (len(ordered) > NAMES_SHOWN))
