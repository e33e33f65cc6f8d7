import gzip
import os
import random
import threading
import tracemalloc
import zipfile

import pytest

from dgps.ephemeris import Ephemeris
from dgps.errors import DgpsError, FormatError
from dgps.files.preview import PIECE_BYTES, pieces, preview_stream
from dgps.files.recording import Recording
from dgps.formats.rtcm3.frames import FrameSplitter, message_number
from dgps.gpstime import SECOND_NS, calendar_ns, describe
from dgps.observations import Observations
from dgps.window import Window
from tests import rinex_samples as rinex
from tests.rinex_samples import header, line, recorded, simple
from tests.support import case, packaged, shared

PAIRS = (
    "bell_ebre_115km", "fujisawa_kinematic_5km", "geonet_3km", "nagoya_mosaic_1m",
    "rosalia_forest_560m", "stromlo_rtcm3_70m", "zegveld_delft_35km",
)  # fmt: skip
NAVIGATION = "data/rinex/AMEL00NLD_R_20210010000_01D_MN.rnx"


@pytest.fixture
def saved(tmp_path):
    def save(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def seconds(block):
    return ((block.time_ns - calendar_ns(2024, 3, 1)) // SECOND_NS).tolist()


def without(numbers, name):
    frames = FrameSplitter().feed(shared(f"data/streams/{name}").read_bytes())
    return b"".join(frame for frame in frames if message_number(frame) not in numbers)


@pytest.mark.parametrize("pair", PAIRS)
def test_every_pair_reads_as_published(pair):
    folder, facts = case(f"pairs/{pair}")
    navigation = [folder / name for name in facts["nav"]]
    for role in ("base", "rover"):
        recording = Recording([folder / facts[role], *navigation])
        events = list(recording)
        block = rinex.observations(events)
        assert len(block) >= facts["epochs"]
        assert {"GRECJSI"[system] for system in block.satellite // 100} >= set("G")
        assert rinex.of_kind(Ephemeris, events) and recording.share_read > 0.99


def test_files_in_any_order_are_one_and_overlaps_go(saved, caplog):
    late, early = (
        saved("b", gzip.compress(simple([2, 3, 4]).encode())),
        saved("a", simple([0, 1, 2])),
    )
    events = list(Recording([late, early, packaged("cssrlib/data/SEPT078M.21P")]))
    assert seconds(rinex.observations(events)) == [0, 1, 2, 3, 4]
    assert not isinstance(events[0], Observations) and isinstance(events[-1], Observations)
    assert f"{late}: epochs left out, as no later than one already read: 1" in caplog.text


def test_files_of_two_stations_get_a_warning(saved, caplog):
    a, b = (saved(n, simple([i], line(n, "MARKER NAME"))) for i, n in enumerate(("DELF", "ZEGV")))
    assert len(recorded(a, b)) == 2
    assert "is of station 'ZEGV'" in caplog.text


def test_an_archive_may_hold_a_whole_download(tmp_path, caplog):
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.writestr("readme.txt", "Thank you for your order")
        archive.writestr("b.crx.gz", gzip.compress(simple([1]).encode()))
        archive.writestr("a.obs", simple([0]))
        archive.write(shared(NAVIGATION), "a.nav")
    recording = Recording([tmp_path / "order.zip"])
    assert seconds(rinex.observations(recording)) == [0, 1]
    assert recording.ephemeris_records.total() == 6
    assert "order.zip/readme.txt: is not RINEX" in caplog.text


def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    data = shared("data/streams/GMSD7_20121014.rtcm3").read_bytes()
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(data)], daemon=True).start()
    assert len(recorded(pipe)) == 257


def test_blocks_and_memory_stay_small(saved):
    epoch = rinex.epoch_3(0, {f"G{n:02d}": [2e7] * 12 for n in range(1, 21)})
    stamps = (f"{s // 3600:02d} {s // 60 % 60:02d}{s % 60:11.7f}" for s in range(10_000))
    types = rinex.types_3("G", " ".join(q + s for s in ("1C", "2W", "5Q") for q in "CLDS"))
    path = saved(
        "long", header(types) + "".join(epoch.replace("00 00  0.0000000", s) for s in stamps)
    )
    events = iter(Recording([path]))
    next(events)
    tracemalloc.start()
    try:
        sizes = [len(event) for event in events if isinstance(event, Observations)]
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
    assert sum(sizes) == 10_000
    assert (
        max(map(len, rinex.of_kind(Observations, Recording([saved("a", simple(range(3000)))]))))
        == 1000
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (gzip.compress(b""), "the file is empty"),
        (b"<!DOCTYPE html><title>Log in</title>", "is a web page"),
        (b"#dP2020  6 25  0  0  0.00000000", "give it with --sp3"),
        (header(kind="C"), "precise clocks; give it with --sp3"),
        (header(kind="M"), "weather data"),
        (header(version=5), "versions 2 to 4"),
        (header(), "lists no observation types"),
        (simple([0])[:100], "cut off inside the header"),
        (simple([]), "no whole epoch or ephemeris"),
        (header(kind="N"), "no whole epoch or ephemeris"),
        (b"time,x,y\n1,2,3\n" * 1000, "is not RINEX, RTCM 2, RTCM 3, UBX, SBF or NMEA"),
        (b"A" * (3 << 20), "is not RINEX"),
        (random.Random(1).randbytes(200_000), "is not RINEX"),
    ],
    ids=range(14),
)
def test_an_empty_result_is_never_a_quiet_success(saved, content, message):
    with pytest.raises(FormatError, match=f"input: .*{message}"):
        list(Recording([saved("input", content)]))


def test_a_foreign_file_among_good_ones_is_refused_but_an_empty_one_is_not(saved, caplog):
    good = saved("good", simple([0]))
    assert len(recorded(good, saved("empty", ""))) == 1
    assert "empty: the file is empty; passing over it" in caplog.text
    with pytest.raises(FormatError, match="notes: is not RINEX"):
        recorded(good, saved("notes", "hello"))


def test_a_cut_off_gzip_gives_its_whole_epochs_and_a_warning(saved, caplog):
    whole = shared("data/rinex/GEOP092I.24o.gz")
    block = recorded(saved("cut.gz", whole.read_bytes()[:200_000]))
    rinex.assert_same(block, recorded(whole)[: len(block)])
    assert len(block) > 250 and f"{len(block)} whole epochs were read" in caplog.text


@pytest.mark.parametrize("near_ns", [None, calendar_ns(2009, 12, 25, 12)])
def test_late_ephemerides_date_the_epochs_before_them(saved, caplog, near_ns):
    frames = FrameSplitter().feed(shared("data/streams/testglo.rtcm3").read_bytes())
    late = sorted(frames, key=lambda frame: message_number(frame) in (1019, 1020))
    block = recorded(saved("log", b"".join(late)), near_ns=near_ns)
    assert (len(block), describe(block.time_ns[0])) == (186, "2009-12-18 23:07:00")
    assert ("not on the date given" in caplog.text) if near_ns else not caplog.text


def test_a_full_date_ends_the_preview_even_at_the_border_of_a_week():
    data = shared("data/pairs/stromlo_rtcm3_70m/week-rollover-STR24.rtcm3").read_bytes()
    chunks = pieces([data], PIECE_BYTES)
    preview = preview_stream(chunks, calendar_ns(2018, 7, 21))
    assert (preview.dated, describe(preview.start_ns)) == (True, "2018-07-14 23:50:09")
    assert sum(map(len, chunks)) > len(data) / 2


def test_a_date_that_was_assumed_is_said(saved, caplog):
    path = saved("log", without((1019, 1020), "testglo.rtcm3"))
    dated = recorded(path, near_ns=calendar_ns(2009, 12, 18, 12))
    assert describe(dated.time_ns[0]) == "2009-12-18 23:07:00" and not caplog.text
    assumed = describe(recorded(path).time_ns[0])
    assert f"assumed to start on {assumed}" in caplog.text and "--date" in caplog.text


@pytest.mark.parametrize("name", ["GMSD7_20121014.rtcm3", "pygpsdata_testobsnavdata.log"])
def test_a_log_split_inside_a_frame_loses_nothing(saved, name):
    whole = shared(f"data/streams/{name}")
    data = whole.read_bytes()
    halves = saved("b", data[70_001:]), saved("a", data[:70_001])
    rinex.assert_same(recorded(*halves), recorded(whole))


def test_a_stream_keeps_only_the_systems_asked_for():
    events = list(Recording([shared("data/streams/testglo.rtcm3")], systems="R"))
    satellites = [*rinex.observations(events).satellite]
    satellites += [each.satellite for each in rinex.of_kind(Ephemeris, events)]
    assert {satellite // 100 for satellite in satellites} == {1}


def test_ephemerides_later_in_a_log_come_before_its_epochs():
    events = list(Recording(shared("data/faults/solve-ephemerides-later-in-log/rover.ubx")))
    first_epoch = [type(event) for event in events].index(Observations)
    assert len(rinex.of_kind(Ephemeris, events[:first_epoch])) >= 4
    assert not rinex.of_kind(Ephemeris, events[first_epoch:])


def test_a_folder_is_one_recording_and_its_foreign_files_are_passed_over(saved, tmp_path, caplog):
    (tmp_path / "day").mkdir()
    saved("day/b.obs", simple([0, 1])), saved("a.obs", simple([2])), saved("notes.txt", "windy")
    saved(".hidden.obs", simple([3]))
    assert seconds(rinex.observations(Recording(str(tmp_path)))) == [0, 1, 2]
    assert "notes.txt: is not RINEX" in caplog.text


@pytest.mark.parametrize(
    "arguments",
    [{"paths": []}, {"paths": 5}, {"paths": "absent"}, {"systems": "GPS"}, {"near_ns": "today"}],
)
def test_a_bad_argument_is_our_own_error(saved, arguments):
    with pytest.raises(DgpsError):
        Recording(**{"paths": saved("a", simple([0]))} | arguments)


def test_an_empty_window_says_what_the_recording_covers(saved):
    recording = Recording(saved("a", simple([0, 1])), window=Window(calendar_ns(2024, 3, 2)))
    with pytest.raises(DgpsError, match=r"no epoch from 2024-03-02.*covers 2024-03-01 00:00:00"):
        list(recording)
