"""Which finished files are compressed and deleted, whatever the clocks say."""

import gzip
import json
import os
import time
from datetime import datetime

import pytest

from rtproc.gnss.time import from_datetime
from rtproc.streams import file_ages, retention
from rtproc.streams.retention import Housekeeper, Retention, our_files
from tests.support.restamping import restamped
from tests.support.running import read_events, rtproc, simulated
from tests.support.servers import Receiver, running, wait_for

DAY_S = 86_400
TODAY_NS = from_datetime(datetime(2025, 6, 12))


def stored(folder, day, age_days=0.0):
    """A finished file of a day such as 20250608, last changed so long ago by the computer."""
    path = folder / f"positions_{day}_000000_001.csv"
    path.write_bytes(b"a" * 1000)
    os.utime(path, (time.time() - age_days * DAY_S,) * 2)
    return path


def days_left(folder):
    return [path.name[10:].replace("_000000_001.csv", "") for _, path in our_files(folder)]


def tidy(folder, rules, today_ns=TODAY_NS, busy=(), keeper=None):
    keeper = keeper or Housekeeper(folder, rules, lambda _: None)
    keeper.tidy(lambda: busy, today_ns)
    keeper.save_ages(is_last=True)
    return keeper


@pytest.mark.parametrize(
    ("rules", "left"),
    [
        (Retention(days=2), ["20250610", "20250611", "20250612"]),
        (Retention(megabytes=0.0025), ["20250611", "20250612"]),
        (Retention(megabytes=1e-9), ["20250612"]),
        (Retention(compress=True, days=1), ["20250611.gz", "20250612"]),
    ],
)
def test_retention_touches_only_our_finished_files(rules, left, tmp_path):
    ours = [stored(tmp_path, f"202506{day:02}", 12.1 - day) for day in (8, 9, 10, 11, 12)]
    names = ("notes.txt", "positions_20200101_000000_001.csv.bak", "positions_old.csv")
    for name in names:
        (tmp_path / name).write_bytes(b"a" * 1000)
    tidy(tmp_path, rules, busy=ours[-1:])
    assert days_left(tmp_path) == left
    assert all((tmp_path / name).read_bytes() == b"a" * 1000 for name in names)
    assert all(gzip.decompress(path.read_bytes()) == b"a" * 1000 for path in tmp_path.glob("*.gz"))


@pytest.mark.parametrize(("receiver_days", "host_days"), [(365, 1), (1, 365)])
def test_one_clock_alone_deletes_nothing(receiver_days, host_days, tmp_path):
    stored(tmp_path, "20250612", host_days)
    tidy(tmp_path, Retention(days=90), TODAY_NS + receiver_days * DAY_S * 10**9)
    assert days_left(tmp_path) == ["20250612"]


def test_a_computer_that_takes_its_time_from_the_receiver_is_no_second_clock(tmp_path, monkeypatch):
    stored(tmp_path, "20250612")
    now_s = time.time()
    monkeypatch.setattr(retention.time, "time", lambda: now_s + 365 * DAY_S)
    tidy(tmp_path, Retention(days=90), TODAY_NS + 365 * DAY_S * 10**9)
    assert days_left(tmp_path) == ["20250612"]


def test_counted_time_deletes_files_of_any_date_and_adds_up_over_restarts(tmp_path, monkeypatch):
    stored(tmp_path, "20450101", -5000)
    clock_s = [0.0]
    monkeypatch.setattr(file_ages.time, "monotonic", lambda: clock_s[0])
    for left in (["20450101"], ["20450101"], []):
        clock_s[0] = 0.0  # The board has started again.
        keeper = tidy(tmp_path, Retention(days=90))
        clock_s[0] = 40.0 * DAY_S
        tidy(tmp_path, None, keeper=keeper)
        assert days_left(tmp_path) == left


def test_what_was_written_longest_ago_goes_first_after_a_date_has_fallen_back(tmp_path):
    for day, age_days in (("20250610", 3), ("20250611", 2), ("20051027", 1), ("20051028", 0)):
        stored(tmp_path, day, age_days)
    tidy(tmp_path, Retention(compress=True))
    tidy(tmp_path, Retention(megabytes=sum(p.stat().st_size for p in tmp_path.iterdir()) / 1.9e6))
    assert days_left(tmp_path) == ["20051027.gz", "20051028.gz"]


def test_the_order_of_writing_outlasts_a_computer_that_starts_in_1970(tmp_path):
    for day, age_days in (("20250610", 1), ("20250611", 20_000), ("20250612", 20_001)):
        stored(tmp_path, day, age_days)
        tidy(tmp_path, Retention(megabytes=0.0025))
    assert days_left(tmp_path) == ["20250611", "20250612"]
    assert json.loads((tmp_path / "retention.json").read_text())["format_version"] == 1


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format_version":2,"ages_s":{"20250612_000000_001":1e9}}']
)
def test_a_damaged_count_of_ages_deletes_nothing(text, tmp_path):
    stored(tmp_path, "20250612")
    (tmp_path / "retention.json").write_text(text)
    tidy(tmp_path, Retention(days=90))
    assert days_left(tmp_path) == ["20250612"]


def test_epochs_stamped_a_year_ahead_delete_nothing_and_each_deletion_is_logged(tmp_path):
    recent = stored(tmp_path, "20250601", 10)
    old = [stored(tmp_path, f"202501{day:02}", 150) for day in range(1, 9)]
    bursts = restamped(simulated(duration_s=400).bursts, dict.fromkeys(range(20, 400), 365 * DAY_S))
    with (
        Receiver() as receiver,
        running(receiver.address, f"--out={tmp_path}", "--keep-days=90") as run,
    ):
        receiver.accept()
        for burst in bursts:
            receiver.send([burst], 0.02)
            if run.said("Deleted"):
                break
        wait_for(lambda: [each["kind"] for each in read_events(tmp_path)].count("deleted") == 8)
    assert recent.exists()
    assert [len(run.said(path.name)) for path in old] == [1] * 8


def test_a_replay_deletes_by_the_same_rule(tmp_path):
    (tmp_path / "in").write_bytes(simulated(duration_s=30).data)
    (out := tmp_path / "out").mkdir()
    fresh, old = stored(out, "20250101"), stored(out, "20250102", 6)
    assert old.name in rtproc("run", "in", "--out=out", "--keep-days=5", cwd=tmp_path).errors
    assert (fresh.exists(), old.exists()) == (True, False)
