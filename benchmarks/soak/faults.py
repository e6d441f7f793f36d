"""Each fault takes the station and a source of chance, and leaves the station as it found it."""

import contextlib
import shutil
import signal
import subprocess
import time

from benchmarks.soak.station import DESCRIPTOR_LIMIT
from rtproc.formats.rtcm.encoder import frame
from rtproc.formats.rtcm.station import encode_station
from rtproc.gnss.records import Station as StatedStation
from tests.support.faulty_disk import FULL, HANGS, READ_ONLY
from tests.support.restamping import WEEK_S, restamped_rtcm
from tests.support.running import RTPROC
from tests.support.servers import dial, wait_for

_DAY_S = 86_400
_FIRST_ALLOWED_SETS = 10


def one_wrong_time_tag(station, chance):
    station.send(shift_s=chance.choice([540, -540, 7, 50_000, -200_000]), is_good=False)


def three_tags_a_second_off(station, chance):
    station.send(3, shift_s=chance.choice([1, -1]), is_good=False)


def _spell(station, shift_s, count):
    station.settle(shift_s)
    station.send(count - 9, shift_s=shift_s)
    station.settle()


def a_year_ahead(station, _chance):
    _spell(station, 365 * _DAY_S, 15)


def back_1024_weeks(station, _chance):
    _spell(station, -1024 * WEEK_S, 600)


def dates_that_keep_jumping(station, _chance):
    station.await_stored()
    sets_before = len(station.ledger.times)
    for jump in range(1, 41):
        station.settle(jump * 10 * WEEK_S)
    station.settle()
    station.await_stored()
    assert len(station.ledger.times) - sets_before <= _FIRST_ALLOWED_SETS + 2


def one_system_on_a_wrong_day(station, chance):
    shift_s = chance.choice([-3, 1, 2]) * _DAY_S
    station.send(600, edit=lambda data: restamped_rtcm(data, shift_s, [1087]))


def damaged_bytes(station, chance):
    for _ in range(20):
        station.receiver.send([bytes(byte & 127 for byte in chance.randbytes(40)) + b"\n"])
        station.send(10)


def broken_connection(station, _chance):
    station.receiver.accept()


def wrong_position_of_the_source(station, _chance):
    stated = StatedStation(antenna_position_m=tuple(axis + 500.0 for axis in station.fixes[-1]))
    message = frame(encode_station(stated, 10**18, 18)[1])
    count_before = station.events["wrong_source_position"]
    station.reload(survey_in=None)
    station.send(120, edit=lambda data: message + data)
    assert station.events["wrong_source_position"] == count_before + 1
    station.reload()


def blocked_write(station, _chance):
    with station.disk(HANGS):
        for _ in range(400):
            station.send()
            time.sleep(0.02)
    assert max(station.delays_s[-400:]) < 2.0


def write_blocked_until_the_queue_overflows(station, _chance):
    station.await_stored()
    count_before = station.events["writing_again"]
    with station.disk(HANGS):
        station.send(5000)
    station.await_event("writing_again", count_before)


def _failing_disk(station, fault):
    station.await_stored()
    counts = station.events.copy()
    with station.disk(fault):
        station.await_event("cannot_write", counts["cannot_write"])
        station.send(300)
    station.await_event("writing_again", counts["writing_again"])


def full_disk(station, _chance):
    _failing_disk(station, FULL)


def read_only_disk(station, _chance):
    _failing_disk(station, READ_ONLY)


def removed_folder(station, _chance):
    station.await_stored()
    time.sleep(1.0)
    station.ledger.audit()
    count_before, doomed = station.events["writing_again"], station.folder.with_name("doomed")
    shutil.rmtree(station.folder.rename(doomed))
    station.ledger.forget_files()
    station.await_event("writing_again", count_before)


def second_process(station, _chance):
    options = [station.receiver.address, f"--out={station.folder}", "--compress", "--keep-mb=1"]
    done = subprocess.run([*RTPROC, "run", *options], capture_output=True, timeout=60, check=False)
    assert (done.returncode, b"Another rtproc" in done.stderr) == (1, True), done.stderr


def idle_connections(station, chance):
    port = station.ports[chance.choice(["monitor", "rtcm"])]
    descriptors = station.resources()[1]
    with contextlib.ExitStack() as crowd:
        for _ in range(DESCRIPTOR_LIMIT + 76):
            crowd.enter_context(dial(port))
        station.receiver.accept()
        station.send(100)
    wait_for(lambda: station.resources()[1] <= descriptors + 3)


def reloads(station, _chance):
    for _ in range(3):
        station.reload(mask=12)
        station.send(20)
        station.reload()
        station.send(20)


def failing_outlet(station, _chance):
    station.reload(publish=[f"json=mqtt://127.0.0.1:{station.ports['mqtt']}/a"])
    station.send(300)
    assert any("a new signature" in line.get("traceback", "") for line in station.log)
    station.reload()


def kill(station, chance):
    """At a receiver's pace, within the work on an epoch. That epoch alone may be lost."""
    station.await_stored()
    station.send(waits=False)
    station.in_hand.add(station.good[-1])
    time.sleep(chance.uniform(0.0, 0.004))
    station.end(signal.SIGKILL)
    station.start()
    station.await_date()


def kill_and_start_on_a_read_only_disk(station, _chance):
    station.await_stored()
    station.end(signal.SIGKILL)
    count_before = station.events["writing_again"]
    with station.disk(READ_ONLY):
        station.start()
        station.await_date()
        station.send(100)
    station.await_event("writing_again", count_before)


_COMMON = [
    one_wrong_time_tag,
    three_tags_a_second_off,
    damaged_bytes,
    broken_connection,
    wrong_position_of_the_source,
    blocked_write,
    full_disk,
    read_only_disk,
    second_process,
    idle_connections,
    reloads,
    failing_outlet,
]
BY_PROTOCOL = {
    "rtcm": [*_COMMON, one_system_on_a_wrong_day],
    "ubx": [*_COMMON, a_year_ahead, back_1024_weeks, dates_that_keep_jumping],
}
"""RTCM has no year to be wrong in, and UBX has one time tag for all systems."""
RARE = [removed_folder, write_blocked_until_the_queue_overflows]
KILLS = [kill, kill, kill, kill, kill_and_start_on_a_read_only_disk]
