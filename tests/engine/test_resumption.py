"""Checkpoints, within the engine."""

import contextlib
import copy

import numpy as np
import pytest

from rtproc import Engine, RtprocError
from rtproc.formats.checkpoint import Checkpoint
from rtproc.gnss.records import Observations, StationFacts
from rtproc.gnss.time import DAY_NS
from tests.support.data import ESBC, ROOT, real_files
from tests.support.running import Results, decode, replay, simulated
from tests.support.slipping import phases


@pytest.fixture(scope="module")
def day():
    records = [record for path in real_files(*ESBC) for record in decode(path.read_bytes())]
    return sorted(records, key=lambda record: record.time_ns)


def part(records, first, last):
    times_ns = [each.time_ns for each in records if isinstance(each, Observations)]
    return [
        copy.deepcopy(each)
        for each in records
        if not isinstance(each, Observations) or times_ns[first] <= each.time_ns < times_ns[last]
        if each.time_ns < times_ns[last]
    ]


@pytest.fixture(scope="module")
def saved(day):
    engine = replay(part(day, 0, 600)).engine
    engine.add_inlet("port", live=True)
    return engine.checkpoint().encode()


def resumed(data, records, source="port"):
    engine = Engine()
    inlet = engine.add_inlet(source, live=True)
    engine.resume(Checkpoint.decode(data))
    inlet.lane.queue += inlet.assembler.add(records)
    return Results(engine=engine).add(engine.drain())


def applied(results):
    return {each["satellite"] for each in results.engine.status.channel_biases() if each["applied"]}


def test_a_restart_without_a_pause_moves_the_fixes_by_no_more_than_a_new_origin_does(day, saved):
    whole, second = replay(part(day, 0, 640)), resumed(saved, part(day, 600, 640))
    assert second.positions_m == pytest.approx(whole.positions_m[600:], abs=0.02)
    assert np.abs(replay(part(day, 600, 640)).positions_m - whole.positions_m[600:]).max() > 0.3


@pytest.mark.parametrize("cycles", [0, 3])
def test_after_a_pause_arcs_carry_on_or_are_flagged(day, saved, cycles):
    records = part(day, 603, 606)
    epochs = [each for each in records if isinstance(each, Observations)]
    clean = phases(replay(part(day, 0, 604)).epochs[-1])
    sky = resumed(saved, copy.deepcopy(records)).epochs[0].satellites
    highest = int(sky["satellite"][np.nanargmax(sky["elevation_rad"])])
    for epoch in epochs:
        epoch.rows["phase_cycles"][epoch.rows["satellite"] == highest] += cycles
    ours = phases(resumed(saved, copy.deepcopy(records)).epochs[0])
    running_on = [key for key, (_, flagged) in ours.items() if not flagged and key in clean]
    unbroken = phases(replay(part(day, 0, 600) + epochs[:1]).epochs[-1])
    assert set(running_on) == {key for key, (_, flagged) in unbroken.items() if not flagged} & {
        *clean
    } - {key for key in clean if cycles and key[0] == highest}
    assert all(ours[key][0] == clean[key][0] for key in running_on)
    assert cycles or len(running_on) > 50


def test_biases_outlast_the_arcs(day, saved):
    results = resumed(saved, part(day, 900, 902))
    assert not results.of_kind("resumed")[0].details["arcs"]
    assert len(applied(results)) > 5
    assert not applied(replay(part(day, 900, 902)))


@pytest.mark.parametrize("case", ["old", "later", "receiver", "named late", "source"])
def test_a_checkpoint_that_does_not_belong_is_refused(day, saved, case):
    checkpoint, records = Checkpoint.decode(saved), part(day, 600, 602)
    checkpoint.facts.time_ns += {"old": -31 * DAY_NS, "later": DAY_NS}.get(case, 0)
    if case == "receiver":
        checkpoint.facts.hardware["receiver_serial"] = "1"
    elif case == "named late":
        records.append(StationFacts(records[-1].time_ns, {"receiver": "OTHER"}))
    elif case == "source":
        checkpoint.facts.hardware = {}
    results = resumed(checkpoint.encode(), records, "another port")
    assert results.warnings("checkpoint_refused")
    assert not applied(results)


def test_damage_is_seen_or_changes_nothing(saved):
    """Among many zeros, a packed copy may point elsewhere and still give the same bytes."""
    chance, sound = np.random.default_rng(1), Checkpoint.decode(saved)
    for place in chance.integers(len(saved), size=100):
        with pytest.raises(RtprocError):
            Checkpoint.decode(saved[:place])
        data = bytearray(saved)
        data[place] ^= int(chance.integers(1, 256))
        with contextlib.suppress(RtprocError):
            assert Checkpoint.decode(bytes(data)) == sound


def test_a_later_releases_checkpoint_is_refused(saved):
    checkpoint = Checkpoint.decode(saved)
    checkpoint.format_version += 1
    with pytest.raises(RtprocError, match="later release"):
        Checkpoint.decode(checkpoint.encode())


def test_the_first_format_still_opens():
    """It was taken after 40 epochs of this stream."""
    records = decode(simulated("rtcm", False, duration_s=60).data)
    times_ns = sorted({each.time_ns for each in records if isinstance(each, Observations)})
    later = [
        each for each in records if isinstance(each, Observations) and each.time_ns >= times_ns[40]
    ]
    results = resumed((ROOT / "tests/engine/checkpoint-1.bin").read_bytes(), later)
    assert results.of_kind("resumed")[0].details["arcs"]
    assert len(results.fixes) == 20
    assert results.epochs[0].observations["lock_time_s"].min() >= 40
