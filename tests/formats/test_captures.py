"""Real captures against RTKLIB: the observations as published, and the fixes."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.support import rtklib
from tests.support.data import CAPTURES, unpacked
from tests.support.running import local_errors_m, process, read_positions, rtproc

_RESOLUTION = 0.0021
"""Both programs round to RINEX's three decimals."""


def comparable(capture, peer):
    """Undo what the data's notes list as RTKLIB's own mistakes."""
    if "rollover-STR17" in capture.name:
        return {
            time - timedelta(weeks=14 * (time.month == 10)): values
            for time, values in peer.items()
            if not time.microsecond
        }
    if "GMSD7" in capture.name:
        return {time - timedelta(seconds=14): values for time, values in peer.items()}
    return peer


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda capture: capture.name)
def test_observations_and_fixes_match_rtklib(capture, tmp_path):
    dates = [f"--date={day}" for day in capture.settings.values()]
    rtproc("run", *capture.paths, "--apply=none", f"--out={tmp_path}/out", *dates)
    ours = {}
    for path in tmp_path.glob("out/*O.rnx"):
        ours |= rtklib.read_observations(path.read_text())
    peer_paths = rtklib.convert_capture(capture, tmp_path)
    peer = comparable(capture, rtklib.read_observations(peer_paths[0].read_text()))
    assert peer
    assert peer.keys() <= ours.keys()
    for time, values in peer.items():
        for (satellite, kind), (value, _) in values.items():
            if (satellite, kind) in ours[time]:
                assert abs(ours[time][satellite, kind][0] - value) < _RESOLUTION, (
                    time,
                    satellite,
                    kind,
                )
            else:  # Only RTKLIB can read ahead for a channel number.
                assert ("STR24" in capture.name, satellite[0], kind[0]) == (True, "R", "L")
    if capture.positions:
        check_fixes(capture, read_positions(tmp_path / "out"), peer_paths, tmp_path)


def check_fixes(capture, rows, peer_paths, folder):
    first = datetime.fromisoformat(rows[0]["time_gps"])
    peer = rtklib.position(peer_paths[:2], folder)
    if capture.ephemerides:  # The second stream's first ephemerides come at this time.
        assert first <= datetime(2026, 2, 6, 20, 2, 1)
    else:
        assert first - min(peer) < timedelta(seconds=36)  # A full set takes this long.
    assert len(rows) >= 0.95 * sum(time >= first for time in peer) > 0
    if capture.position_m:
        mean_m = np.mean(
            [[float(row[name]) for name in ("x_m", "y_m", "z_m")] for row in rows], axis=0
        )
        assert np.hypot(*local_errors_m([mean_m], capture.position_m)[0, :2]) < 3.0


_FALSE_ALARMS = {"wrong_time", "time_stepped", "wrong_day", "wrong_source_position"}


@pytest.mark.parametrize("capture", CAPTURES, ids=lambda capture: capture.name)
def test_no_guard_against_bad_data_is_set_off_by_a_sound_capture(capture):
    results = process(*map(unpacked, capture.paths), **capture.settings)
    causes = {event.details["cause"] for event in results.of_kind("warning")}
    assert not causes & _FALSE_ALARMS
    notes = {event.details.get("cause") for event in results.of_kind("note")}
    if any(name in capture.name for name in ("STR24", "20221213", "chunked")):
        assert "date_assumed" not in notes  # BeiDou's week or message 1013 names the era.
