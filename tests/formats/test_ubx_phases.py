"""RXM-RAWX phases, against RTKLIB and pyubx2."""

import io
import math
import struct

import numpy as np
import pytest
from pyubx2 import UBXReader

from rtproc.formats.ubx import layout
from rtproc.gnss.records import Observations
from rtproc.gnss.satellites import satellite_name
from tests.support import rtklib
from tests.support.data import real
from tests.support.restamping import ubx_frame
from tests.support.running import by_name, decode, process, simulated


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


def with_blocks(data, edit):
    """A stream whose RXM-RAWX blocks have been changed by `edit(number of the epoch, blocks)`."""
    frames, number = [], 0
    for raw, _ in UBXReader(io.BytesIO(data), protfilter=2, parsing=False, quitonerror=0):
        if raw[2:4] == b"\x02\x15":
            blocks = np.frombuffer(raw[22:-2], layout.RAWX_BLOCK).copy()
            edit(number, blocks)
            raw, number = ubx_frame(raw[2:4], raw[6:22] + blocks.tobytes()), number + 1
        frames.append(raw)
    return b"".join(frames)


@pytest.mark.parametrize("pattern", ["*/nhm.ubx", "*/pygpsdata_testobsnavdata.log"])
def test_every_valid_phase_of_an_f9_goes_out_with_its_noise_and_no_fix_is_worse(pattern):
    data, stated = real(pattern).read_bytes(), []
    for _, message in UBXReader(io.BytesIO(data), protfilter=2, quitonerror=0):
        for number in range(1, message.numMeas + 1) if message.identity == "RXM-RAWX" else ():
            valid, steps, satellite = (
                getattr(message, f"{name}_{number:02}") for name in ("cpValid", "cpStd", "svId")
            )
            stated += [0.004 * steps] * (valid and satellite != 255)
    results = process(data)
    rows = np.concatenate([epoch.observations for epoch in results.epochs])
    published = rows["phase_sigma_cycles"][~np.isnan(rows["phase_cycles"])]
    assert published.max() > 0.04
    assert sorted(published) == pytest.approx(sorted(stated))

    def without_noisy(_, blocks):
        blocks["tracking"][blocks["phase_noise"] & 15 > 5] &= 255 - layout.PHASE_VALID

    assert np.array_equal(
        results.positions_m, process(with_blocks(data, without_noisy)).positions_m
    )


@pytest.mark.parametrize("apply", [("repair",), ()])
@pytest.mark.parametrize("slip_at", [None, 60, 85])
def test_a_published_arc_runs_on_through_noisy_phases_or_is_flagged(slip_at, apply):
    data = simulated(sbas=False, duration_s=120, slips_per_hour=0, gaps_per_hour=0).data

    def edit(number, blocks):
        blocks["phase_noise"][0] = 10 if 80 <= number < 90 else 1
        if slip_at and number >= slip_at:
            blocks["phase_cycles"][0] += 7
            blocks["lock_time_ms"][0] = 1000 * min(number - slip_at, 60)

    clean, edited = process(data, apply=apply), process(with_blocks(data, edit), apply=apply)
    name = next(iter(by_name(clean.epochs[0])))
    rows = [by_name(epoch)[name] for epoch in edited.epochs]
    offsets = [
        row.phase_cycles - by_name(epoch)[name].phase_cycles
        for row, epoch in zip(rows, clean.epochs, strict=True)
    ]
    assert not any(map(math.isnan, offsets))
    for number in range(1, 120):
        is_flagged = bool(rows[number].indicators & 1)
        assert is_flagged == (abs(offsets[number] - offsets[number - 1]) > 0.01) or (
            is_flagged and slip_at
        )
        assert (rows[number].lock_time_s < rows[number - 1].lock_time_s) == is_flagged
    if slip_at == 60 and apply:
        assert not any(row.indicators for row in rows)
