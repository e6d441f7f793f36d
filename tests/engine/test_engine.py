import asyncio

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtproc
from tests.support import rtcm
from tests.support.data import OEM729, ROOT, real
from tests.support.running import Results, process, same_epochs, simulated


def stream(*numbers):
    frames = rtcm.frames(simulated("rtcm", False, duration_s=20).data)
    return b"".join(frame for frame in frames if not numbers or rtcm.number(frame) in numbers)


@given(st.sampled_from(["ubx", "rtcm"]), st.lists(st.integers(0, 20_000), max_size=30))
def test_how_the_bytes_are_cut_changes_nothing(protocol, cuts):
    data, engine, results = (
        simulated(protocol, False, duration_s=20).data,
        rtproc.Engine(),
        Results(),
    )
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), len(data)], strict=True):
        results.add(engine.feed(data[start:end]))
    assert same_epochs(results.add(engine.finish()), process(data))


def test_an_epoch_is_out_with_its_last_byte():
    engine = rtproc.Engine()
    counts = [
        len(Results().add(engine.feed(burst.data)).epochs)
        for burst in simulated("rtcm", False, duration_s=20).bursts
    ]
    assert counts == [0, 2] + [1] * 18


def test_sources_are_merged_by_time_in_any_order():
    whole = process(stream())
    parts = [stream(1013, 1077), stream(1087), stream(1019, 1020)]
    for order in (parts, parts[::-1]):
        merged = process(*order, piece_bytes=999)
        np.testing.assert_allclose(
            merged.positions_m[-15:], whole.positions_m[-15:], atol=0.2, rtol=0
        )
        assert [len(epoch.observations) for epoch in merged.epochs] == [
            len(epoch.observations) for epoch in whole.epochs
        ]


def test_a_second_receiver_stands_by_and_a_later_file_carries_on():
    both = process(
        stream(), simulated("rtcm", False, duration_s=40, place=(55.9, 37.5, 190.0)).data
    )
    assert len(both.warnings("standby")) == 1
    first = process(stream())
    assert len(both.epochs) >= len(first.epochs) > 0
    assert all(
        np.array_equal(a.observations["code_m"], b.observations["code_m"])
        for a, b in zip(first.epochs, both.epochs, strict=False)
    )
    bursts = [burst.data for burst in simulated(duration_s=600, interval_s=5.0).bursts]
    assert same_epochs(
        process(b"".join(bursts[50:]), b"".join(bursts[:50])), process(b"".join(bursts))
    )


def test_repeated_epochs_are_dropped_and_a_big_step_back_starts_over():
    assert same_epochs(process(stream() * 2), process(stream()))
    results = process(simulated(sbas=False, duration_s=1200, interval_s=60.0).data * 2)
    assert (len(results.epochs), len(results.warnings("time_went_back"))) == (40, 1)


def test_live_sources_of_one_receiver_wait_for_each_other_but_not_for_ever():
    engine = rtproc.Engine()
    first, second = (engine.add_inlet(name, live=True) for name in ("one", "two"))
    gps = [rtcm.edited(frame, 54, 1, 0) for frame in rtcm.frames(stream(1077))]
    first.put(stream(1013))
    for step, glonass in enumerate(rtcm.frames(stream(1087))[:10]):
        first.put(gps[step])
        results = Results().add(engine.drain())
        second.put(glonass)
        results.add(engine.drain())
    assert [set(epoch.satellites["satellite"] // 64) for epoch in results.epochs] == [{0, 1}]
    first.put(gps[10])
    assert (list(engine.drain()), engine.waiting_ns > 0) == ([], True)
    assert len(Results().add(engine.expire()).epochs) == 1


def test_iterating_over_a_source_gives_the_same_epochs():
    async def collect():
        return [epoch async for epoch in rtproc.epochs(real(OEM729))]

    assert same_epochs(Results(asyncio.run(collect())), process(real(OEM729)))


@pytest.mark.parametrize(
    "settings",
    [
        {"mask": 91},
        {"systems": ("X",)},
        {"position": (2850.0, 2200.0, 5250.0)},
        {"corrections": "best"},
    ],
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(rtproc.ConfigurationError, match=next(iter(settings))):
        rtproc.Settings(**settings)


def test_the_documented_examples_run(tmp_path, monkeypatch, capsys):
    (tmp_path / "receiver.ubx").write_bytes(simulated(duration_s=5).data)
    monkeypatch.chdir(tmp_path)
    blocks = (ROOT / "docs/python.md").read_text().split("```python\n")[1:]
    assert blocks
    for block in blocks:
        exec(block.split("```")[0], {})
        assert "55.8" in capsys.readouterr().out
