import pytest

from rtproc.app.station.systemd import heartbeat_s


@pytest.mark.parametrize("limit_s", [0.3, 4, 60])
def test_the_watchdog_is_fed_at_least_twice_within_its_limit(monkeypatch, limit_s):
    """As sd_watchdog_enabled(3) advises."""
    monkeypatch.setenv("WATCHDOG_USEC", str(round(limit_s * 1e6)))
    assert 0.0 < heartbeat_s() <= limit_s / 2


@pytest.mark.parametrize("text", ["", "0", "soon"])
def test_without_a_limit_the_status_is_still_renewed(monkeypatch, text):
    monkeypatch.setenv("WATCHDOG_USEC", text)
    assert 1.0 <= heartbeat_s() <= 10.0
