"""One bad line never costs a file, never gives a wrong value, and is never passed in silence."""

import pytest

from dgps.ephemeris import Ephemeris
from dgps.errors import FormatError
from dgps.events import Notice, TimeMark
from dgps.files.recording import Recording
from dgps.gpstime import SECOND_NS, calendar_ns
from tests import rinex_samples as rinex
from tests.dgps.formats.test_rinex_navigation import navigation, record
from tests.rinex_samples import epoch_2, epoch_3, header, line, read, simple, types_2, types_3
from tests.support import shared

VERSION_2 = header(types_2("C1 L1 D1 S1 P2 L2"), version=2.11) + "".join(
    epoch_2(s, {f"G0{n}": [1e6 * n + 1e3 * s + k + 1 for k in range(6)] for n in (1, 2, 3)})
    for s in range(8)
)
EDITS = {
    "lost": lambda text: "",
    "doubled": lambda text: text * 2,
    "stray text before": lambda text: "$GPGGA,120000.00,5200.0,N,00430.0,E,1,08*4F\n" + text,
    "binary before": lambda text: "\x01\xb5b\x02" * 2000 + "\n" + text,
    "overwritten": lambda text: "connection closed by foreign host\n",
    "shifted": lambda text: text[:5] + " " + text[5:],
    "cut": lambda text: text[:9] + "\n",
    "joined to the next": lambda text: text[:9],
    "NUL bytes": lambda text: text[:9] + "\0" * 9000 + text[12:],
}


def notices(events):
    return " ".join(notice.text for notice in rinex.of_kind(Notice, events))


@pytest.mark.parametrize("chunk_bytes", [50, 10**6])
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("text", [VERSION_2, simple(range(8))], ids=["2", "3"])
def test_any_one_line_of_an_epoch_may_be_damaged(text, edit, chunk_bytes):
    lines, whole = text.splitlines(keepends=True), rinex.values(rinex.observations(read(text)))
    for at in range(10, 20):
        events = read("".join([*lines[:at], EDITS[edit](lines[at]), *lines[at + 1 :]]), chunk_bytes)
        block = rinex.observations(events)
        assert rinex.values(block).items() <= whole.items(), at
        assert len(block) >= 6, at
        assert "line " in notices(events) or rinex.values(block) == whole, at


@pytest.mark.parametrize("edit", EDITS)
def test_any_one_line_of_an_ephemeris_may_be_damaged(edit):
    text = navigation(record("G01"), record("G02"), record("G03"), record("G04"))
    lines, whole = text.splitlines(keepends=True), rinex.of_kind(Ephemeris, read(text))
    for at in range(10, 17):
        events = read("".join([*lines[:at], EDITS[edit](lines[at]), *lines[at + 1 :]]))
        got = rinex.of_kind(Ephemeris, events)
        assert set(got) <= set(whole) and len(got) >= 2, at
        assert "line " in notices(events) or got == whole, at


def test_a_field_that_we_do_not_use_may_hold_anything():
    text = header(types_3("G", "X1 C1C")) + epoch_3(0, {"G01": (7, 2e7)})
    events = read(text.replace("         7.000  ", "channel #7 ?!*/x"))
    assert rinex.observations(events).code_m == [2e7] and not notices(events)
    spare = record().splitlines()
    spare[7] = spare[7].ljust(42)[:42] + "  spare ***********"
    assert read(navigation("\n".join(spare) + "\n")) == read(navigation(record()))


def test_a_field_that_overflowed_costs_only_itself():
    events = read(simple([0]).replace(" 100000000.000", "*" * 14))
    assert rinex.observations(events).code_m.tolist() == [2e7, 2.4e7]
    assert "line 6: observation 2" in notices(events)


def test_a_file_that_is_mostly_damage_is_refused():
    with pytest.raises(FormatError, match=r"test.rnx:11: expected an epoch.*more than half"):
        read(simple(range(2)) + "static\n" * 60)


@pytest.mark.parametrize("text", [simple([]), simple([0]), VERSION_2, navigation(record())])
def test_endless_blank_lines_are_refused(text):
    with pytest.raises(FormatError, match="limit of 100000"):
        read(text + "\n" * 300_000)


@pytest.mark.parametrize("label", ["ANTENNA: DEL", "antenna: delta h/e/n", "ANTENNA:  DELTA H/E/N"])
def test_a_damaged_label_is_read_and_named(label):
    events = read(simple([0], line(f"{1.5:14.4f}{0:14.4f}{0:14.4f}", label)))
    assert events[1].antenna_height_m == 1.5 and "line 4: the label is damaged" in events[0].text


def test_a_header_line_without_its_label_is_named():
    assert "line 4: '1.5000' has no label" in notices(read(simple([0], "   1.5000\n")))


def test_an_event_that_announces_too_many_lines_swallows_no_epoch():
    mark = "> 2024 03 01 00 00  0.4321000  5  2\n"
    events = read(simple([0]) + mark + epoch_3(1, {"G05": (1, 2)}))
    assert rinex.of_kind(TimeMark, events) == [TimeMark(calendar_ns(2024, 3, 1) + 432_100_000)]
    assert len(rinex.observations(events)) == 2


@pytest.mark.parametrize("wild", [0, 3, 9])
@pytest.mark.parametrize("date", ["2024 03 02", "2024 02 11"])
def test_a_wild_time_tag_costs_its_epoch_and_is_named_by_line(tmp_path, caplog, wild, date):
    tag = f" 00 00{wild:11.7f}"
    (tmp_path / "a").write_text(simple(range(10)).replace("2024 03 01" + tag, date + tag))
    seconds = (rinex.recorded(tmp_path / "a").time_ns - calendar_ns(2024, 3, 1)) // SECOND_NS
    assert seconds.tolist() == [second for second in range(10) if second != wild]
    assert f"(line {5 + 3 * wild}: {date.replace(' ', '-')}" in caplog.text


@pytest.mark.parametrize(
    ("name", "epochs", "warning"),
    [
        ("rinex-one-bad-epoch-refuses-file/short_epoch.obs", 10, "announces"),
        ("rinex-one-bad-epoch-refuses-file/wide_field.obs", 10, "line 97"),
        ("one-wild-time-tag/rover.05o", 119, "2005-04-03"),
    ],
)
def test_files_that_real_programs_damaged(caplog, name, epochs, warning):
    assert len(rinex.recorded(shared(f"data/faults/{name}"))) == epochs
    assert warning in caplog.text


def test_qzss_ephemerides_of_version_2_12():
    recording = Recording(shared("data/faults/qzss-nav-rinex-2.12/brdc.12q"))
    first, _ = rinex.of_kind(Ephemeris, recording)
    assert (first.satellite, first.iod, first.sqrt_a_sqrt_m) == (401, 114, 6493.972862244)
    assert recording.ephemeris_records == {"J": 2}
