from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.errors import FormatError
from dgps.events import Notice
from dgps.files.recording import Recording
from dgps.geodesy import ecef_to_enu_m
from dgps.gpstime import SECOND_NS, calendar_ns
from dgps.observations import HALF_CYCLE, LOST_LOCK, Observations, Station
from dgps.signals import UNKNOWN_CHANNEL
from tests import rinex_samples as rinex
from tests.rinex_samples import epoch_2, epoch_3, header, line, read, simple, types_2, types_3
from tests.support import shared

START_NS = calendar_ns(2024, 3, 1)
MARKER_M = (3908910.3663, 330932.7742, 5012262.5786)
POSITION = line("".join(f"{axis:14.4f}" for axis in MARKER_M), "APPROX POSITION XYZ")


def stated_ns(text):
    whole, fraction = text.split(".")
    parts = map(int, whole.replace("T", "-").replace(":", "-").split("-"))
    return calendar_ns(*parts) + int(fraction) * 100


def notices(events):
    return " ".join(notice.text for notice in rinex.of_kind(Notice, events))


def test_every_dialect_gives_the_counts_of_its_manifest(caplog):
    for path, expected in rinex.manifest("obs").items():
        recording = Recording([path])
        block = rinex.observations(recording)
        listed = set(zip(block.epoch.tolist(), block.satellite.tolist(), strict=True))
        by_system = Counter("GRECJSI"[satellite // 100] for _, satellite in listed)
        assert len(block) == expected["epochs"], path
        assert by_system == expected["satellite_epochs_by_system"], path
        assert block.time_ns[0] == stated_ns(expected["first_epoch"]), path
        assert block.time_ns[-1] == stated_ns(expected["last_epoch"]), path
        assert recording.event_records == expected["events"], path
    assert not caplog.text


def test_every_dialect_gives_the_values_that_convbin_reads(tmp_path):
    for path in rinex.manifest("obs"):
        rewritten, _ = rinex.convbin(rinex.plain(path, tmp_path), tmp_path, "rinex")
        ours, theirs = (rinex.values(rinex.recorded(each)) for each in (path, rewritten))
        for table in ours, theirs:  # convbin marks each signal's first phase as a slip
            seen = set()
            for time_ns, satellite, name in sorted(key for key in table if key[2][0] == "L"):
                if (satellite, name) not in seen:
                    table.pop((time_ns, satellite, "F" + name[1:]), None)
                seen.add((satellite, name))
        assert ours == theirs, path


@given(st.lists(st.integers(-(10**12) + 1, 10**13 - 1).filter(bool), min_size=1, max_size=4))
def test_any_value_is_read_exactly(thousandths):
    names = ["C1C", "L1C", "D1C", "S1C"][: len(thousandths)]
    numbers = [each / 1000 for each in thousandths]
    text = header(types_3("G", " ".join(names))) + epoch_3(0, {"G01": numbers})
    assert rinex.first_epoch(text) == {f"G01 {n}": v for n, v in zip(names, numbers, strict=True)}


@pytest.mark.parametrize(
    ("field", "value"),
    [("         -.250", -0.25), ("  2000000.1234", 2000000.1234), ("    +20000.500", 20000.5)],
)
def test_unusual_spellings_of_a_number(field, value):
    text = header(types_3("G", "C1C")) + epoch_3(0, {"G01": [1]}).replace(f"{1:14.3f}", field)
    assert rinex.first_epoch(text) == {"G01 C1C": value}


@pytest.mark.parametrize(
    "field",
    ["  2000 000.000", "  20-00000.000", "  2000000O.000", "  20000000,000", " 20000000.000 "],
)
def test_a_damaged_number_costs_its_record_and_is_named_by_line(field):
    events = read(simple([0, 1]).replace("  20000001.000", field))
    assert rinex.observations(events).satellite.tolist() == [5, 211, 211]
    assert "line 9: observation 1 should be a number" in notices(events)


def test_zero_is_not_observed_and_an_empty_satellite_is_still_listed():
    text = header(types_3("G", "C1C L1C")) + epoch_3(0, {"G01": (2e7, 0), "G02": (None, None)})
    assert rinex.first_epoch(text) == {"G01 C1C": 2e7}
    assert rinex.observations(read(text)).satellite.tolist() == [1, 2]


def test_two_signals_of_a_band_stay_apart():
    text = header(types_3("G", "C1C C1W X1 L1W")) + epoch_3(0, {"G01": (1, 2, 3, 4)})
    assert rinex.first_epoch(text) == {"G01 C1C": 1, "G01 C1W": 2, "G01 L1W": 4}


def test_version_2_types_lose_nothing_and_the_phase_stays_with_a_code():
    records = {"G01": (1, 2, 3, 4, 5, 6), "R02": (1, 2, 3, None, (5, 1), 6)}
    text = header(types_2("C1 P1 C2 P2 L2 L1"), version=2.11) + epoch_2(0, records)
    assert rinex.first_epoch(text) == {
        "G01 C1C": 1,
        "G01 C1W": 2,
        "G01 C2X": 3,
        "G01 C2W": 4,
        "G01 L2W": 5,
        "G01 L1C": 6,
        "R02 C1C": 1,
        "R02 C1P": 2,
        "R02 C2C": 3,
        "R02 L2C": 5,
        "R02 F2C": 1,
        "R02 L1C": 6,
    }


def test_version_2_flags_follow_the_wavelength_factor():
    squaring = line("     1     2", "WAVELENGTH FACT L1/2")
    records = {"G01": ((1, 4), (2, 4)), "G02": ((1, 2), (2, 3))}
    text = header(types_2("L1 L2"), squaring, version=2.11) + epoch_2(0, records)
    assert rinex.observations(read(text)).flags.tolist() == [0, HALF_CYCLE, HALF_CYCLE, LOST_LOCK]


def test_beidou_b1_of_version_3_02_is_band_2():
    text = header(types_3("C", "C1I"), version=3.02) + epoch_3(0, {"C06": [1]})
    assert rinex.first_epoch(text) == {"C06 C2I": 1}


def test_scale_factors_divide():
    scales = line("G   10   1 L1C", "SYS / SCALE FACTOR"), line("E  100", "SYS / SCALE FACTOR")
    assert rinex.first_epoch(simple([0], *scales)) == pytest.approx(
        {"G05 C1C": 2e7, "G05 L1C": 1e7, "E11 C1X": 2.4e5, "E11 L1X": -12.345}
    )


@pytest.mark.parametrize(("system", "ahead_s"), [("GPS", 0), ("GAL", 0), ("GLO", 18), ("BDT", 14)])
def test_the_headers_time_system_is_obeyed(system, ahead_s):
    first = line(f"  2024     3     1     0     0    0.0000000     {system}", "TIME OF FIRST OBS")
    assert rinex.observations(read(simple([0], first))).time_ns == [START_NS + ahead_s * SECOND_NS]


def test_a_glonass_file_is_in_utc_unless_it_says_otherwise():
    text = header(types_2("C1"), version=2.11, system="R") + epoch_2(0, {"  7": [2e7]})
    block = rinex.observations(read(text))
    assert (block.time_ns[0], block.satellite[0]) == (START_NS + 18 * SECOND_NS, 107)


def test_glonass_channels_come_from_the_header():
    slots = line("  1 R02 -4", "GLONASS SLOT / FRQ #")
    text = header(types_3("R", "C1C"), slots) + epoch_3(0, {"R02": [1], "R03": [1]})
    assert rinex.observations(read(text)).glonass_channel.tolist() == [-4, UNKNOWN_CHANNEL]


def test_the_antenna_offset_is_added_once_along_the_local_axes():
    offset = line(f"{1.5:14.4f}{0.2:14.4f}{-0.3:14.4f}", "ANTENNA: DELTA H/E/N")
    event = f">{'':30}4  1\n" + offset
    (station,) = rinex.of_kind(Station, read(simple([0], POSITION, offset) + event))
    assert ecef_to_enu_m(station.antenna_ecef_m, MARKER_M) == pytest.approx((0.2, -0.3, 1.5))
    assert station.antenna_height_m == 1.5


def test_a_position_of_zeros_is_no_position():
    zeros = line(f"{0:14.4f}" * 3, "APPROX POSITION XYZ")
    assert read(simple([0], zeros))[0].antenna_ecef_m is None


def test_an_event_is_no_epoch_and_its_header_lines_apply():
    event = f"{'':28}4  3\n" + line("spliced", "COMMENT") + types_2("L1 C1") + POSITION
    text = header(types_2("C1"), version=2.11) + epoch_2(0, {"G01": [1]}) + event
    events = read(text + epoch_2(1, {"G01": [2, 3]}))
    assert [type(event) for event in events] == [Station, Observations, Station, Observations]
    assert rinex.observations(events).code_m.tolist() == [1, 3]
    assert events[2].antenna_ecef_m == pytest.approx(MARKER_M)


def test_a_power_failure_loses_every_lock_and_slip_records_are_no_epoch():
    text = simple([0]) + epoch_3(1, {"G05": (1, 2)}, flag=6) + epoch_3(1, {"G05": (3, 4)}, flag=1)
    block = rinex.observations(read(text))
    assert (len(block), block.code_m[-1], block.flags.tolist()) == (2, 3, [0, 0, LOST_LOCK])


def test_a_descriptive_line_that_cannot_be_read_does_not_stop_the_file():
    events = read(simple([0], line("unknown", "APPROX POSITION XYZ")))
    assert "line 4: cannot read APPROX POSITION XYZ" in notices(events)
    assert len(rinex.observations(events)) == 1


def test_unwanted_systems_are_not_even_parsed():
    text = simple([0, 1]).replace("-1234.500", "-12x4.500")
    assert rinex.observations(read(text, systems="G")).satellite.tolist() == [5, 5]


def test_a_satellite_listed_twice_counts_once():
    text = simple([0]).replace("E11", "G05")
    assert rinex.first_epoch(text) == {"G05 C1C": 2e7, "G05 L1C": 1e8}


def test_nul_bytes_in_a_number_cost_its_epoch_and_are_named_by_line():
    events = read(simple(range(4)).replace("20000002.000", "200\0\0002.000"))
    assert ((rinex.observations(events).time_ns - START_NS) // SECOND_NS).tolist() == [0, 1, 3]
    assert "line 12: NUL bytes" in notices(events)


def test_a_download_that_ends_in_nul_bytes_gives_its_whole_epochs():
    events = read(simple(range(3))[:-9] + "\0" * 5000)
    assert len(rinex.observations(events)) == 2
    assert "line 13: only NUL bytes" in notices(events)


def test_a_nul_that_ends_a_name_in_the_header_is_harmless():
    assert read(simple([0], line("DELF\0\0", "MARKER NAME")))[0].name == "DELF"


def test_an_endless_line_is_refused_at_once():
    def endless():
        yield simple([0]).encode()
        for _ in range(2):
            yield b"1" * 600_000
        raise AssertionError("read too far")

    with pytest.raises(FormatError, match=r"test.rnx:8: the line is longer"):
        list(rinex.RinexReader().read(endless(), "test.rnx"))


SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "cr cr lf": lambda text: text.replace("\n", "\r\r\n").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "padded": lambda text: "".join(f"{each:80}\n" for each in text.splitlines()).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n>", "\n\n>") + "\n\n\x1a").encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("chunk_bytes", [1, 7, 10**6])
def test_a_file_reads_the_same_however_it_was_saved(form, chunk_bytes):
    text = simple(range(3), line("Zürich Höngg", "MARKER NAME"), line("é" * 60, "COMMENT"))
    events = read(SAVED_AS[form](text), chunk_bytes)
    rinex.assert_same(rinex.observations(events), rinex.observations(read(simple(range(3)))))
    assert events[0].name == "Zürich Höngg"


def test_files_joined_by_cat_follow_each_other():
    second = header(types_2("C1"), version=2.11) + epoch_2(5, {"G01": [7]})
    assert rinex.observations(read(simple([0]) + second)).code_m.tolist() == [2e7, 2.4e7, 7]


SMALL = st.sampled_from(["14601736.18o", "AJAC3550.21D", "VLNS0010.22D", "z_tracking.rnx"])


@given(SMALL, st.integers(50, 3000))
def test_any_chunking_gives_the_same_epochs(name, chunk_bytes):
    data = shared(f"data/rinex/{name}").read_bytes()
    rinex.assert_same(rinex.observations(read(data, chunk_bytes)), rinex.observations(read(data)))


@given(SMALL, st.floats(0, 1))
def test_a_cut_off_file_gives_only_true_values_and_says_so(name, share):
    data = shared(f"data/rinex/{name}").read_bytes()
    body = data.index(b"\n", data.index(b"END OF HEADER")) + 1
    part = data[: body + int(share * (len(data) - body))]
    events, whole = read(part), rinex.observations(read(data))
    if not notices(events):
        assert part.rstrip(b" \r").endswith(b"\n") or part.endswith(b"\r")
    if rinex.of_kind(Observations, events):
        block = rinex.observations(events)
        assert rinex.values(block).items() <= rinex.values(whole).items()
        rinex.assert_same(block[:-1], whole[: len(block) - 1])


@given(SMALL, st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=4))
def test_corruption_raises_only_a_format_error(name, edits):
    data = bytearray(shared(f"data/rinex/{name}").read_bytes())
    for share, new in edits:
        at = int(share * len(data))
        data[at : at + 1] = new
    with suppress(FormatError):
        for block in rinex.of_kind(Observations, read(bytes(data))):
            assert np.all(np.diff(block.epoch) >= 0)
