"""Our decoder against Hatanaka's own programs, which the `hatanaka` package carries."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.events import Notice
from tests import rinex_samples as rinex
from tests.rinex_samples import epoch_2, epoch_3, header, line, read, types_2, types_3
from tests.support import shared

hatanaka = pytest.importorskip("hatanaka", reason="it has no wheel for this processor")

VALUE = st.none() | st.tuples(
    st.integers(-(10**11), 10**12).map(lambda n: n / 1000), st.sampled_from("  0125")
)
RECORDS = st.dictionaries(
    st.sampled_from(["G01", "G02", "R01"]), st.lists(VALUE, min_size=3, max_size=3), min_size=1
)


def compact(text, **options):
    return hatanaka.rnx2crx(text.encode(), **options)


@given(st.lists(RECORDS, min_size=1, max_size=12), st.booleans(), st.integers(1, 12), st.data())
def test_arcs_that_come_and_go(epochs, version_2, afresh_every, data):
    if version_2:
        text, write, indent = header(types_2("C1 L1 L2"), version=2.11), epoch_2, f"{'':28}"
    else:
        text = header(types_3("G", "C1C L1C L2W"), types_3("R", "L1C L2P C1C"))
        write, indent = epoch_3, f">{'':30}"
    event_at = data.draw(st.integers(0, 20))
    for second, records in enumerate(epochs):
        text += (indent + "4  1\n" + line("splice", "COMMENT")) * (second == event_at)
        text += write(second, records)
    packed = compact(text, reinit_every_nth=afresh_every)
    got = rinex.observations(read(packed, data.draw(st.integers(1, 400))))
    rinex.assert_same(got, rinex.observations(read(text)))


@pytest.mark.parametrize(
    "name",
    [
        "time/brus_cagz_2011/brus2830.11d.gz",
        "rinex/KMS300DNK_R_20221591000_01H_30S_MO.crx",
        "rinex/P43300USA_R_20190012056_17M_15S_MO.crx.bz2",
    ],
)
def test_archive_files(name, tmp_path):
    path = shared(f"data/{name}")
    rinex.assert_same(rinex.recorded(path), rinex.recorded(rinex.plain(path, tmp_path)))


def test_a_phone_file_full_of_slips_in_small_windows():
    text = gzip.decompress(shared("data/rinex/GEOP092I.24o.gz").read_bytes()).decode()
    got = rinex.observations(read(compact(text), 20_000))
    rinex.assert_same(got, rinex.observations(read(text)))


def test_an_epoch_that_is_repeated_has_an_empty_line():
    text = rinex.simple([0, 1, 1, 2])
    rinex.assert_same(rinex.observations(read(compact(text))), rinex.observations(read(text)))


def test_joined_files():
    joined = compact(rinex.simple([0, 1])) + b"\n" + compact(rinex.simple([2, 3]))
    expected = rinex.observations(read(rinex.simple(range(4))))
    rinex.assert_same(rinex.observations(read(joined)), expected)


def test_a_damaged_field_costs_only_its_satellite_until_the_series_start_afresh():
    packed = compact(rinex.simple(range(6)), reinit_every_nth=4)
    events = read(packed.replace(b"3&20000000000", b"20000000000"))
    assert "line 9: field 1, '20000000000', continues no" in rinex.of_kind(Notice, events)[0].text
    code_m = rinex.observations(events).code_m
    assert code_m[code_m < 2.1e7].tolist() == [2e7 + 4, 2e7 + 5]
    assert (code_m > 2.1e7).sum() == 6


@pytest.mark.parametrize("lost", [14, 15, 16, 17, 65, 66])
def test_a_lost_line_gives_no_wrong_value(lost):
    text = rinex.simple(range(16))
    lines = compact(text, reinit_every_nth=8).splitlines(keepends=True)
    events = read(b"".join(lines[:lost] + lines[lost + 1 :]))
    got, whole = rinex.observations(events), rinex.observations(read(text))
    assert rinex.values(got).items() <= rinex.values(whole).items()
    assert len(got) >= 8 and rinex.of_kind(Notice, events)
