from contextlib import suppress
from dataclasses import asdict, replace
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dgps.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, UtcOffset
from dgps.errors import FormatError
from dgps.events import Notice
from dgps.files.recording import Recording
from dgps.formats.rinex.navigation_writer import navigation_file
from dgps.formats.rinex.reader import RinexReader
from dgps.gpstime import SECOND_NS, WEEK_NS, calendar_ns
from dgps.signals import satellite_id
from tests import rinex_samples as rinex
from tests.rinex_samples import header, line, of_kind, read
from tests.support import shared

ALL_SYSTEMS = "data/rinex/BRDM00DLR_S_20230730000_01D_MN.rnx"
VERSION_4 = "data/rinex/KMS300DNK_R_20221591000_01H_MN.rnx.gz"
SUNDAY_NS = calendar_ns(2024, 3, 3)
# Every number differs, so that none can pass for another.
NUMBERS = {
    "af0": 1e-4,
    "af1": 2e-12,
    "af2": 3e-18,
    "iode": 44,
    "crs": 5.5,
    "dn": 6e-9,
    "m0": 0.7,
    "cuc": 8e-7,
    "e": 0.009,
    "cus": 1.1e-6,
    "sqrt_a": 5153.6,
    "toe": 0,
    "cic": 1.3e-8,
    "omega0": 1.4,
    "cis": 1.5e-8,
    "i0": 0.96,
    "crc": 170,
    "omega": 1.8,
    "omega_dot": -1.9e-9,
    "idot": 2e-10,
    "codes": 1,
    "week": 2304,
    "flag": 0,
    "ura": 2.8,
    "health": 0,
    "tgd": 2.5e-9,
    "iodc": 300,
    "sent": -7182,
    "fit": 4,
}


def record(name="G05", date="2024 03 03 00 00 00", **changes):
    fields = [date, *(f"{value:19.12E}" for value in (NUMBERS | changes).values())]
    return f"{name} " + "\n    ".join("".join(fields[i : i + 4]) for i in range(0, 30, 4)) + "\n"


def navigation(*records):
    return header(kind="N") + "".join(records)


def only(text):
    (ephemeris,) = of_kind(Ephemeris, read(text))
    return ephemeris


def assert_alike(ours, theirs):
    for name, value in asdict(ours).items():
        exact = not isinstance(value, float | tuple)
        expected = value if exact else pytest.approx(value, rel=1e-11, abs=0)
        assert getattr(theirs, name) == expected, (ours.satellite, name)


def test_every_dialect_gives_the_counts_of_its_manifest(caplog):
    for path, expected in rinex.manifest("nav").items():
        recording = Recording([path])
        read_count = len(of_kind(Ephemeris, recording))
        assert recording.ephemeris_records == expected["ephemerides"], path
        assert read_count == sum(n for s, n in expected["ephemerides"].items() if s != "S"), path
    assert not caplog.text


def test_every_dialect_gives_the_fields_that_convbin_reads(tmp_path):
    compared = 0
    for path in rinex.manifest("nav"):
        if path.name.startswith(("cbw1", "ceda")):
            continue  # convbin writes nothing for these
        _, rewritten = rinex.convbin(rinex.plain(path, tmp_path), tmp_path, "rinex")
        ours = {
            (e.satellite, e.toe_ns, getattr(e, "message", "")): e for e in rinex.ephemerides(path)
        }
        for theirs in rinex.ephemerides(rewritten):
            mine = ours[theirs.satellite, theirs.toe_ns, getattr(theirs, "message", "")]
            if isinstance(mine, GlonassEphemeris):  # RINEX 3.04 has no place for the delay
                mine = replace(mine, delta_tau_s=0.0, transmit_ns=theirs.transmit_ns)
            elif mine.message in ("INAV", "FNAV"):  # convbin rounds SISA down by one step
                assert 0 <= mine.accuracy_m - theirs.accuracy_m < 0.161
                mine = replace(mine, accuracy_m=theirs.accuracy_m)
            assert_alike(mine, theirs)
            compared += 1
    assert compared > 450


def test_each_field_of_a_gps_record():
    assert asdict(only(navigation(record()))) == {
        "satellite": 5,
        "message": "LNAV",
        "iod": 44,
        "iodc": 300,
        "health": 0,
        "toe_ns": SUNDAY_NS,
        "toc_ns": SUNDAY_NS,
        "transmit_ns": SUNDAY_NS - 7182 * SECOND_NS,
        "af0_s": 1e-4,
        "af1_s_per_s": 2e-12,
        "af2_s_per_s2": 3e-18,
        "tgd_s": 2.5e-9,
        "crs_m": 5.5,
        "crc_m": 170,
        "cuc_rad": 8e-7,
        "cus_rad": 1.1e-6,
        "tgd2_s": 0,
        "cic_rad": 1.3e-8,
        "cis_rad": 1.5e-8,
        "delta_n_rad_per_s": 6e-9,
        "m0_rad": 0.7,
        "eccentricity": 0.009,
        "sqrt_a_sqrt_m": 5153.6,
        "omega0_rad": 1.4,
        "i0_rad": 0.96,
        "perigee_rad": 1.8,
        "omega_dot_rad_per_s": -1.9e-9,
        "i_dot_rad_per_s": 2e-10,
        "accuracy_m": 2.8,
        "fit_interval_h": 4,
        "l2_codes": 1,
        "l2p_flag": 0,
    }


def test_zero_is_a_value():
    ephemeris = only(navigation(record(cis=0, toe=0, iode=0)))
    assert (ephemeris.cis_rad, ephemeris.toe_ns, ephemeris.iod) == (0, SUNDAY_NS, 0)


@pytest.mark.parametrize("week", [2303, 2304, 256])
def test_a_wrong_week_does_not_move_toe(week):
    ephemeris = only(navigation(record(date="2024 03 02 23 59 44", week=week, sent=597618)))
    assert (ephemeris.toe_ns, ephemeris.transmit_ns) == (SUNDAY_NS, SUNDAY_NS - 7182 * SECOND_NS)


@pytest.mark.parametrize("sent", [0.9999e9, 0, 300_000])
def test_a_senseless_transmission_time_is_unknown(sent):
    assert only(navigation(record(sent=sent))).transmit_ns is None


def test_beidou_time_is_14_s_behind():
    ephemeris = only(navigation(record("C03", iodc=-9e-9, fit=7)))
    assert ephemeris.toe_ns == ephemeris.toc_ns == SUNDAY_NS + 14 * SECOND_NS
    assert (ephemeris.tgd2_s, ephemeris.iodc) == (-9e-9, 7)


@pytest.mark.parametrize("satellite", ["C03", "C30"])
def test_beidous_message_is_told_by_the_orbit_and_not_by_the_number(satellite):
    assert only(navigation(record(satellite, i0=0.96))).message == "D1"
    assert only(navigation(record(satellite, i0=0.09))).message == "D2"


def test_glonass_times_are_utc():
    first = rinex.ephemerides(shared("data/rinex/p1462100.18g"))[0]
    assert first.toe_ns == calendar_ns(2018, 7, 28, 23, 45, 18)
    assert first.transmit_ns == calendar_ns(2018, 7, 28, 23, 59, 48)
    assert (first.satellite, first.channel, first.iod) == (satellite_id("R22"), -3, 11)
    assert first.position_m[0] == pytest.approx(2253991.210938)


def test_both_galileo_messages_are_kept():
    text = navigation(record("E01", codes=517, iodc=3e-9), record("E01", codes=258, iodc=0))
    kinds = [(each.message, each.tgd2_s) for each in of_kind(Ephemeris, read(text))]
    assert kinds == [("INAV", 3e-9), ("FNAV", 0)]


def test_a_short_ionosphere_line_of_galileo_is_harmless():
    lines = (
        line("GAL    4.0500E+01 -7.8125E-02  3.0518E-03", "IONOSPHERIC CORR"),
        line("GPSA   7.4506E-09 -1.4901D-08             1.1921E-07", "IONOSPHERIC CORR"),
        line("GPSB   9.0112E+04 -6.5536E+04 -1.3107E+05  4.5875E+05", "IONOSPHERIC CORR"),
        line("GPUT -2.7939677238E-09-5.329070518E-15 405504 2086", "TIME SYSTEM CORR"),
        line("    18", "LEAP SECONDS"),
    )
    ionosphere, utc = read(header(*lines, kind="N"))
    assert ionosphere.alpha == (7.4506e-9, -1.4901e-8, 0, 1.1921e-7)
    assert (utc.leap_s, utc.a0_s) == (18, -2.7939677238e-9)
    assert utc.reference_ns == 2086 * WEEK_NS + 405504 * SECOND_NS


def test_version_4_has_the_ionosphere_and_utc_among_its_records():
    events = list(Recording([shared(VERSION_4)]))
    (ionosphere,) = of_kind(Klobuchar, events)
    assert (ionosphere.alpha[0], ionosphere.beta[3]) == (1.024454832077e-08, -589824)
    assert of_kind(UtcOffset, events)[-1] == UtcOffset(
        leap_s=18,
        a0_s=9.313225746155e-10,
        a1_s_per_s=2.6645352591e-15,
        reference_ns=calendar_ns(2022, 6, 10, 19, 56, 48),
    )


def test_version_4_counts_the_messages_that_we_do_not_use():
    text = (
        header(kind="N", version=4) + "> EPH G05 CNAV\n" + record() + "> EPH G05 LNAV\n" + record()
    )
    reader = RinexReader()
    assert len(list(reader.read([text.encode()], "test.rnx"))) == 1
    assert reader.ephemeris_records == {"G": 2}


@pytest.mark.parametrize(
    "other",
    [
        "\n".join(row[:61] for row in record("I02").splitlines()[:7]) + "\n",
        "".join(record("I02").splitlines(keepends=True)[:3]),
        record("X01"),
        record("E01").replace("5.5000", "5.5oo0"),
        record("E01", sqrt_a=0),
    ],
)
def test_an_odd_record_never_blocks_the_others(other):
    satellites = [e.satellite for e in of_kind(Ephemeris, read(navigation(other, record())))]
    assert satellites == [5]


def test_a_damaged_record_is_named_by_line():
    (notice,) = read(navigation(record().replace("5.5000", "5.5oo0")))
    assert notice.text.startswith("line 4: expected a number, found '5.5oo0")


def test_what_we_write_reads_back_by_us_and_by_convbin(tmp_path):
    events = list(Recording([shared(ALL_SYSTEMS)]))
    ephemerides = sorted(of_kind(Ephemeris, events), key=lambda e: (e.satellite, e.toe_ns))
    terms = of_kind(Klobuchar | UtcOffset, events)
    path = tmp_path / "ours.nav"
    path.write_bytes(navigation_file(ephemerides, *terms, datetime(2024, 1, 1)))
    assert list(Recording([path])) == terms + ephemerides
    assert [e.transmit_ns for e in rinex.ephemerides(path)] == [e.transmit_ns for e in ephemerides]
    rewritten = [
        set(rinex.ephemerides(rinex.convbin(source, tmp_path, "rinex")[1]))
        for source in (path, shared(ALL_SYSTEMS))
    ]
    assert rewritten[0] == rewritten[1] and len(rewritten[0]) == len(ephemerides)


@given(st.floats(0, 1))
def test_a_cut_off_file_gives_only_true_orbits_and_says_so(share):
    data = shared(ALL_SYSTEMS).read_bytes()
    body = data.index(b"\n", data.index(b"END OF HEADER")) + 1
    part = data[: body + int(share * (len(data) - body))]
    events = read(part, 999)
    got, whole = of_kind(Ephemeris, events), of_kind(Ephemeris, read(data))
    assert got == whole[: len(got)]
    assert of_kind(Notice, events) or part.endswith(b"\n")


@given(st.lists(st.tuples(st.floats(0, 1), st.binary(max_size=3)), max_size=6))
def test_corruption_raises_only_a_format_error(edits):
    data = bytearray(shared(ALL_SYSTEMS).read_bytes())
    for share, new in edits:
        at = int(share * len(data))
        data[at : at + 1] = new
    with suppress(FormatError):
        assert len(of_kind(Ephemeris, read(bytes(data)))) >= 37 - 2 * len(edits)
