import errno
import os
from types import SimpleNamespace

import pytest

from dgps.files.raw_log import DAY_S, RETRY_S, TIDY_S, RawLog

NOON_S = 20_000.5 * DAY_S  # 2024-10-04


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=NOON_S)


@pytest.fixture
def make(tmp_path, clock, request):
    def make(days=30, max_bytes=1e6):
        log = RawLog(tmp_path / "raw", "BASE", days, max_bytes, lambda: clock.now_s)
        request.addfinalizer(log.close)
        return log

    return make


def files(tmp_path):
    return {path.name: path.read_bytes() for path in sorted(tmp_path.glob("raw/*"))}


def test_a_file_only_once_there_is_data_and_a_new_one_each_day(tmp_path, clock, make):
    log = make()
    assert not (tmp_path / "raw").exists()
    for data in b"a", b"b", b"c":
        log.write(data)
        clock.now_s += DAY_S / 4
    assert files(tmp_path) == {
        "BASE_2024-10-04_120000.raw": b"ab",
        "BASE_2024-10-05_000000.raw": b"c",
    }


def test_a_restart_truncates_nothing(tmp_path, make):
    make().write(b"a")
    make().write(b"b")
    assert list(files(tmp_path).values()) == [b"ab"]


def test_old_files_go_but_only_our_own(tmp_path, make):
    (tmp_path / "raw").mkdir()
    old, recent = "BASE_2024-09-01_000000.raw", "BASE_2024-10-02_000000.raw"
    others = "BASE_2_2024-09-01_000000.raw", "notes.raw"
    for name in old, recent, *others:
        (tmp_path / "raw" / name).write_bytes(b"x")
        os.utime(tmp_path / "raw" / name, (0, NOON_S - DAY_S * (2 if name == recent else 33)))
    make().write(b"a")
    assert set(files(tmp_path)) == {recent, *others, "BASE_2024-10-04_120000.raw"}


def test_the_size_limit_holds_within_one_day_and_the_newest_stays(tmp_path, clock, make):
    log, written = make(days=1e5, max_bytes=8000), b""
    for count in range(300):
        log.write(data := count.to_bytes(100))
        written, clock.now_s = written + data, clock.now_s + 1
        kept = b"".join(files(tmp_path).values())
        assert len(kept) <= 8000 and written.endswith(kept)
    assert len(kept) > 7000


def test_a_full_disk_is_said_once_and_logging_resumes(tmp_path, clock, make, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    log = make()
    log.write(b"a")
    with monkeypatch.context() as patch:
        patch.setattr("dgps.files.raw_log.os", SimpleNamespace(**vars(os) | {"write": full}))
        for _ in range(3):
            log.write(b"b")
            clock.now_s += RETRY_S
    assert log.fault == "No space left on device" and caplog.text.count("has stopped") == 1
    log.write(b"c")
    assert not log.fault and list(files(tmp_path).values()) == [b"ac"]


def test_the_last_of_the_disk_is_left_alone(tmp_path, make, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=10**6))
    log = make()
    log.write(b"a")
    assert "nearly full" in log.fault and not files(tmp_path)


def test_a_file_that_was_deleted_comes_back(tmp_path, clock, make):
    log = make()
    log.write(b"a")
    next(tmp_path.glob("raw/*")).unlink()
    clock.now_s += TIDY_S + 1
    log.write(b"b")
    assert list(files(tmp_path).values()) == [b"b"]
