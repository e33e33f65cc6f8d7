"""Small RINEX texts, and ways to read any text back for comparison."""

import json
import subprocess

import numpy as np

from dgps.ephemeris import Ephemeris
from dgps.files.recording import Recording
from dgps.formats.rinex.reader import RinexReader
from dgps.observations import Observations
from dgps.signals import satellite_name, signal_code
from tests.support import program, shared

QUANTITIES = {"C": "code_m", "L": "phase_cycles", "D": "doppler_hz", "S": "cn0_dbhz"}


def manifest(kind):
    files = json.loads(shared("data/rinex/manifest.json").read_text())["files"]
    return {shared(f"data/rinex/{n}"): f["expected"] for n, f in files.items() if f["kind"] == kind}


def line(content, label):
    return f"{content:60}{label}\n"


def header(*more, version=3.04, kind="O", system="M"):
    first = line(f"{version:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE")
    return first + "".join(more) + line("", "END OF HEADER")


def types_3(system, names):
    return line(f"{system}  {len(names.split()):3d} {names}", "SYS / # / OBS TYPES")


def types_2(names):
    listed = "".join(f"{name:>6}" for name in names.split())
    return line(f"{len(names.split()):6d}{listed}", "# / TYPES OF OBSERV")


def fields(*values):
    """A value is a number, None, or a number with its loss-of-lock digit."""
    pairs = (value if isinstance(value, tuple) else (value, " ") for value in values)
    return (
        "".join(" " * 16 if v is None else f"{v:14.3f}{lli} " for v, lli in pairs).rstrip() + "\n"
    )


def epoch_3(second, records, flag=0):
    minute, second = divmod(second, 60)
    text = f"> 2024 03 01 00 {minute:02.0f}{second:11.7f}  {flag}{len(records):3d}\n"
    return text + "".join(name + fields(*values) for name, values in records.items())


def epoch_2(second, records, flag=0):
    text = f" 24  3  1  0  0{second:11.7f}  {flag}{len(records):3d}{''.join(records)}\n"
    rows = (values[at : at + 5] for values in records.values() for at in range(0, len(values), 5))
    return text + "".join(fields(*row) for row in rows)


def simple(seconds, *more):
    """Two satellites at each of these seconds."""
    body = "".join(
        epoch_3(s, {"G05": (2e7 + s, 1e8 + s), "E11": (2.4e7 - s, -1234.5 - s)}) for s in seconds
    )
    return header(types_3("G", "C1C L1C"), types_3("E", "C1X L1X"), *more) + body


def read(text, chunk_bytes=1 << 30, **options):
    data = text.encode() if isinstance(text, str) else text
    chunks = (data[at : at + chunk_bytes] for at in range(0, len(data), chunk_bytes))
    return list(RinexReader(**options).read(chunks, "test.rnx"))


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def observations(events):
    return Observations.concatenate(of_kind(Observations, events))


def recorded(*paths, near_ns=None):
    return observations(Recording(paths, near_ns))


def ephemerides(*paths):
    return of_kind(Ephemeris, Recording(paths))


def values(block):
    """{(time, satellite, RINEX type): value}, with the flags under type F."""
    table = {}
    keys = list(zip(block.time_ns[block.epoch], block.satellite, block.signal, strict=True))
    columns = {letter: getattr(block, name) for letter, name in QUANTITIES.items()}
    for letter, column in (columns | {"F": np.where(block.flags, block.flags, np.nan)}).items():
        for row in np.flatnonzero(np.isfinite(column)):
            time_ns, satellite, signal = keys[row]
            table[int(time_ns), satellite_name(satellite), letter + signal_code(signal)] = column[
                row
            ]
    return table


def first_epoch(text):
    """{"G05 C1C": value}"""
    return {f"{s} {name}": v for (_, s, name), v in values(observations(read(text))[:1]).items()}


def assert_same(a, b):
    for name in ("time_ns", "epoch", "satellite", "signal", "flags", *QUANTITIES.values()):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name)


def plain(path, folder):
    """The file as outside tools expand it."""
    import hatanaka

    target = folder / f"{path.name}.plain"
    target.write_bytes(hatanaka.decompress(path.read_bytes()))
    return target


def convbin(source, folder, kind, *options):
    """The observation and the navigation file that RTKLIB makes of `source`."""
    obs, nav = folder / "convbin.obs", folder / "convbin.nav"
    command = [program("convbin"), "-r", kind, "-v", "3.04", "-od", "-os", "-f", "6", *options]
    subprocess.run([*command, "-o", obs, "-n", nav, source], capture_output=True, timeout=300)
    return obs, nav
