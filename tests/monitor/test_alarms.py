"""Each alarm opens in its time on a fault, closes after it, and keeps quiet otherwise."""

import asyncio
import copy
import functools
import json

import numpy as np
import pytest

from hwsim.scenario import CLOCK_FAULTS
from rtproc import Engine, Epoch, Event, Settings
from rtproc.engine.totals import Totals
from rtproc.gnss.calibration import Bias, Calibration
from rtproc.gnss.records import Observations, SbasMessage
from rtproc.monitor import history, webhook
from rtproc.monitor.alarms import Alarms
from rtproc.monitor.limits import AlarmLimits
from rtproc.monitor.watch import Watch
from tests.support.data import real, unpacked
from tests.support.details import process_in_detail
from tests.support.interference import watched
from tests.support.running import decode, process, simulated
from tests.support.servers import read_until, serving

START_S, END_S = 600, 900


@functools.cache
def healthy():
    stream = simulated(duration_s=1800, interval_s=5, slips_per_hour=0, gaps_per_hour=0)
    return decode(stream.data), tuple(stream.positions_m[0])


def alarms_of(records, calibration=None, remedy=None, **settings):
    """Name, state, and seconds from the start."""
    engine, found, first_ns = Engine(Settings(**settings), calibration), [], 0
    watch, inlet = Watch(engine, Totals(engine), AlarmLimits(), True), engine.add_inlet("a")
    inlet.lane.queue += inlet.assembler.add(records)
    for result in engine.drain():
        if isinstance(result, Epoch):
            first_ns = first_ns or result.time_ns
            found += watch.add_epoch(result)
            if found and remedy:
                remedy(engine)
        else:
            watch.add_event(result)
    assert len(watch.history.day.rows) <= history.ROWS
    return [(*each.details.values(), (each.time_ns - first_ns) * 1e-9) for each in found]


def spoilt(change):
    records, marker_m = healthy()
    first_ns = next(each.time_ns for each in records if isinstance(each, Observations))
    kept = [
        each
        for each in copy.deepcopy(records)
        if change(each, (each.time_ns - first_ns) * 1e-9) is not False
    ]
    return alarms_of(kept, position=marker_m)


def during(action):
    def change(record, at_s):
        if isinstance(record, Observations) and START_S <= at_s < END_S:
            action(record, at_s)

    return change


def blocked(record, _):
    record.rows = record.rows[
        np.isin(record.rows["satellite"], np.unique(record.rows["satellite"])[:3])
    ]


def jammed(record, _):
    record.rows["cn0_dbhz"] -= 10


def slipping(record, at_s):
    record.rows["phase_cycles"] += (record.rows["satellite"] + at_s // 5) // 7 * (at_s < END_S - 5)


@functools.cache
def directions():
    epochs = process_in_detail(
        simulated(duration_s=1800, interval_s=5, slips_per_hour=0, gaps_per_hour=0).data
    ).epochs
    return {
        e.time_ns: dict(
            zip(e.satellites["satellite"].tolist(), e.satellites["direction"], strict=True)
        )
        for e in epochs
    }


def moved(record, _):
    shifts_m = np.array(
        [
            directions()[record.time_ns][one] @ (30.0, -20.0, 0.0)
            for one in record.rows["satellite"].tolist()
        ]
    )
    record.rows["code_m"] -= shifts_m
    record.rows["phase_cycles"] = np.nan


def silent_service(record, at_s):
    return not (isinstance(record, SbasMessage) and START_S <= at_s < END_S)


@pytest.mark.parametrize(
    ("alarm", "change", "within_s"),
    [
        ("few_satellites", during(blocked), 60),
        ("stale_corrections", silent_service, 60),
        ("position_off", during(moved), 60),
        ("protection_level", during(moved), 0),
        ("slip_storm", during(slipping), 30),
        ("signal_drop", during(jammed), 25),
    ],
)
def test_an_alarm_opens_in_time_and_closes_afterwards(alarm, change, within_s):
    (_, first, opened_s), (_, second, closed_s) = (
        each for each in spoilt(change) if each[0] == alarm
    )
    assert (first, second) == ("open", "closed")
    assert START_S <= opened_s <= START_S + within_s + 15
    assert END_S <= closed_s <= END_S + 380


def outage(record, at_s):
    return not 300 <= at_s < 500


def test_the_end_of_an_outage_raises_no_alarm():
    def relocked(record, at_s):
        if isinstance(record, Observations) and at_s >= 500:
            record.rows["lock_time_s"] = np.minimum(record.rows["lock_time_s"], at_s - 500)
            record.rows["phase_cycles"] += 1000.3 * record.rows["satellite"]
        return outage(record, at_s)

    assert not spoilt(relocked)


@pytest.mark.parametrize(
    ("alarm", "change"), [("slip_storm", during(slipping)), ("stale_corrections", silent_service)]
)
def test_an_outage_hides_no_later_trouble(alarm, change):
    found = spoilt(lambda record, at_s: outage(record, at_s) and change(record, at_s))
    assert START_S <= next(at_s for name, _, at_s in found if name == alarm) <= START_S + 75


def test_an_outage_in_a_real_capture_raises_no_alarm():
    data = unpacked(real("m8-galway-2018/base*"))
    start, end = len(data) // 4, len(data) // 4 + len(data) // 48  # About 75 s.
    found = watched(data[:start] + data[end : len(data) // 2])
    assert max(np.diff(found.times_ns)) > 70e9
    assert found.watch.event_count > 10
    assert not found.alarms


@pytest.mark.parametrize("fault", CLOCK_FAULTS)
def test_a_clock_fault(fault):
    data = simulated(sbas=False, duration_s=7200, interval_s=10, clock_fault=fault).data
    found = alarms_of(decode(data))
    assert [each[:2] for each in found] == [("clock", "open"), ("clock", "closed")]
    assert 3600 <= found[0][2] <= 3660


def test_a_bias_that_leaves_its_calibration():
    stream = simulated(sbas=False, duration_s=6 * 3600, interval_s=30)
    position = tuple(stream.positions_m[0])
    estimates = process(stream.data, position=position).engine.status.channel_biases()
    names = ("satellite", "channel", "signal", "bias_m", "sigma_m")
    biases = [Bias(*map(each.get, names)) for each in estimates if each["applied"]]
    assert not alarms_of(decode(stream.data), Calibration(biases=biases), position=position)
    biases[0].bias_m += 10.0

    def recalibrate(engine):
        engine._chain.biases.stored.table["biases_m"] = np.nan

    found = alarms_of(
        decode(stream.data), Calibration(biases=biases), recalibrate, position=position
    )
    assert [each[:2] for each in found] == [("bias_drift", "open"), ("bias_drift", "closed")]


def test_silence_and_the_disk_have_hysteresis():
    alarms = Alarms(AlarmLimits())
    states = [
        [each.details["state"] for each in alarms.judge_disk(mb)]
        for mb in (201, 199, 210, 199, 260)
    ]
    assert states == [[], ["open"], [], [], ["closed"]]
    assert [len(alarms.judge_silence(*each)) for each in ((29, 1), (40, 30), (31, 1), (99, 1))] == [
        0,
        0,
        1,
        0,
    ]


def test_a_healthy_day_raises_none():
    stream = simulated(duration_s=86_400, interval_s=10)
    assert not alarms_of(decode(stream.data), position=tuple(stream.positions_m[0]))


def test_the_webhook_tries_again_and_then_gives_up(monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_DELAYS_S", (0.0,))
    bodies, warnings = [], []

    def answer(code):
        def handle(connection):
            read_until(connection, b"\r\n\r\n")
            bodies.append(json.loads(read_until(connection, b"}")))
            connection.sendall(b"HTTP/1.0 %d X\r\n\r\n" % code)

        return handle

    async def send(port):
        hook = webhook.Webhook(f"http://127.0.0.1:{port}/key", "ROOF", warnings.append)
        for state in ("open", "closed"):
            hook.send(Event(10**18, "alarm", "Words.", {"alarm": "clock", "state": state}))
        while not warnings:
            await asyncio.sleep(0.01)

    with serving(*map(answer, (500, 200, 500, 500))) as port:
        asyncio.run(asyncio.wait_for(send(port), 30))
    assert [body["state"] for body in bodies] == ["open", "open", "closed", "closed"]
    assert bodies[0]["text"] == "ROOF: Words."
    assert "status 500" in warnings[0].message
    assert "key" not in warnings[0].message
