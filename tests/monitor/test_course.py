"""The history that pages fetch, the words for a station's state, and the plotting library."""

import asyncio
import dataclasses
import gzip
import sys

import numpy as np
import pytest
from aiohttp.test_utils import make_mocked_request

from rtproc import Engine
from rtproc.engine.diagnosis import explain_wait
from rtproc.engine.totals import Totals
from rtproc.gnss import status
from rtproc.gnss.time import SECOND_NS
from rtproc.monitor import history
from rtproc.monitor.assets import Assets
from rtproc.monitor.course import Mark, course
from rtproc.monitor.limits import AlarmLimits
from rtproc.monitor.watch import Watch
from rtproc.monitor.wording import satellite_sentences
from tests.support.running import process, simulated


@pytest.fixture
def epoch():
    return process(simulated(duration_s=20).data).epochs[-1]


def test_samples_cover_a_day_in_fixed_room():
    samples = history.Samples((history.ROWS, 1), 0.9, 86_400.0)
    for time_s in range(1000, 201_000):
        if samples.is_due(time_s):
            samples.add((time_s,))
    times_s = samples.rows[:, 0]
    assert 200_970 <= times_s[-1] > times_s[0] + 0.97 * 86_400
    assert set(np.diff(times_s)) == {30.0}


def test_a_page_that_follows_has_what_a_new_page_gets(epoch):
    engine = Engine()
    watch, mark, held, wholes = Watch(engine, Totals(engine), AlarmLimits(), True), Mark(), [], 0
    for second in (*range(3000), *range(100, 200)):  # It is thinned, and then time runs back.
        watch.history.add(dataclasses.replace(epoch, time_ns=epoch.time_ns + second * SECOND_NS))
        if second % 97 == 0:
            news = course(watch, mark)
            mark, wholes = news["mark"], wholes + news["is_whole"]
            held = news["day"] if news["is_whole"] else held + news["day"]
            np.testing.assert_array_equal(held, course(watch, Mark())["day"])
    assert (wholes, len(held)) == (3, 95)


def test_the_history_drops_a_signal_that_is_no_longer_estimated():
    kept, pair = history.History(), {"signal": "C1C+C2C", "bias_m": 2.0, "sigma_m": 3.0}
    for sigma_m in (1.5, 1.0, 1.0):
        single = {"signal": "C1C", "bias_m": 0.5, "sigma_m": sigma_m}
        kept.add_biases([{"satellite": "R01", **each} for each in (pair, single)])
    assert kept.bias_names == ["R01 C1C+C2C", "R01 C1C"]
    np.testing.assert_array_equal(
        kept.biases.rows[:, [2, 4]], [[3.0, 1.5], [np.nan, 1.0], [np.nan, 1.0]]
    )


def test_every_status_has_a_sentence_of_its_own(epoch):
    sentences = set()
    for code in range(len(status.STATUS_NAMES)):
        epoch.satellites["status"] = code
        sentences.add(satellite_sentences(epoch, 10.0, False)[0])
    assert len(sentences) == len(status.STATUS_NAMES)


@pytest.mark.parametrize(("elevation_deg", "shown"), [(6.2, "6"), (9.97, "9.9"), (-0.2, "0")])
def test_a_low_satellite_never_seems_to_reach_the_limit(epoch, elevation_deg, shown):
    epoch.satellites["status"] = status.BELOW_MASK
    epoch.satellites["elevation_rad"] = np.radians(elevation_deg)
    assert satellite_sentences(epoch, 10.0, False)[0] == f"Too low: {shown}°, the limit is 10°."


@pytest.mark.parametrize(
    ("arrived", "elapsed_s", "waits"),
    [(0, 30, True), (0, 60, False), (2, 60, True), (2, 600, False), (12, 5, False)],
)
def test_ephemerides_are_awaited_while_time_may_bring_them(epoch, arrived, elapsed_s, waits):
    sky = epoch.satellites
    sky["status"][:arrived], sky["status"][arrived:] = status.NO_SOLUTION, status.NO_EPHEMERIS
    text = explain_wait(epoch.observations, sky, elapsed_s * SECOND_NS)
    assert (f"{arrived} of {len(sky)} satellites" in text) == waits == bool(text)


def test_plotly_is_served_packed_and_only_once_and_is_not_imported(monkeypatch):
    async def fetch(assets, **headers):
        return await assets.plotly(make_mocked_request("GET", "/plotly.js", headers))

    async def visit():
        assets = Assets()
        first = await fetch(assets, **{"Accept-Encoding": "gzip"})
        again = await fetch(assets, **{"If-None-Match": first.headers["ETag"]})
        return first, again, await fetch(assets)

    monkeypatch.delitem(sys.modules, "plotly", raising=False)
    first, again, plain = asyncio.run(visit())
    assert gzip.decompress(first.body) == plain.body
    assert b"plotly.js" in plain.body[:100]
    assert again.status == 304
    assert "plotly" not in sys.modules
