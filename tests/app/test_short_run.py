"""A live run that ends before ephemerides can have come."""

import pytest

from tests.support.running import rtproc, simulated
from tests.support.servers import serving


@pytest.mark.parametrize(("epochs", "hinted"), [(2, True), (4, False)])
def test_only_a_short_run_is_told_to_wait(epochs, hinted):
    frames = (burst.data for burst in simulated(duration_s=120, interval_s=30).bursts[:epochs])
    observations = b"".join(data[: 8 + int.from_bytes(data[4:6], "little")] for data in frames)
    with serving(lambda link: link.sendall(observations)) as port:
        errors = rtproc("run", f"tcp://127.0.0.1:{port}", "--once", status=1).errors
    assert "Ephemerides are missing" in errors
    assert ("Perhaps only time" in errors) == hinted
