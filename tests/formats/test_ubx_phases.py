"""RXM-RAWX for satellites that the real captures lack, against RTKLIB."""

import struct

import pytest

from rtproc.formats.ubx import layout
from rtproc.gnss.records import Observations
from rtproc.gnss.satellites import satellite_name
from tests.support import rtklib
from tests.support.running import decode


def test_only_geostationary_beidou_is_shifted_by_half_a_cycle(tmp_path):
    satellites = [(0, 3), (3, 1), (3, 5), (3, 6), (3, 58), (3, 59)]
    payload = struct.pack("<dHbBBB2x", 3600.0, 2300, 18, len(satellites), 1, 1) + b"".join(
        struct.pack("<ddfBBxxHBxBxBx", 3.8e7, 2e8 + 0.125, 9.0, *satellite, 9000, 45, 1, 7)
        for satellite in satellites
    )
    data = layout.frame(layout.RAWX, payload)
    (epoch,) = decode(data, Observations)
    ours = {satellite_name(row.satellite): row.phase_cycles for row in epoch.rows}
    (values,) = rtklib.read_observations(rtklib.convert(data, tmp_path)[0].read_text()).values()
    theirs = {name: value for (name, kind), (value, _) in values.items() if kind[0] == "L"}
    assert ours == pytest.approx(theirs, abs=1e-3)
    assert {name for name, cycles in ours.items() if cycles % 1 > 0.5} == {"C01", "C05", "C59"}
