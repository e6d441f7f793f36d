"""The running estimate of GLONASS code biases."""

import numpy as np
import pytest

from rtproc.gnss.records import Observations
from rtproc.gnss.time import SECOND_NS
from tests.support.data import ESBC, STATIONS, real, unpacked
from tests.support.running import decode, drms2_m, local_errors_m, process, replay, simulated


def estimates_m(results, mode):
    return {
        entry["satellite"]: entry["bias_m"]
        for entry in results.engine.status.channel_biases()
        if entry["applied"] and entry["mode"] == mode
    }


@pytest.mark.parametrize("known", [True, False])
def test_simulated_biases_are_recovered_applied_and_announced(known):
    stream = simulated(duration_s=4 * 3600, interval_s=30.0)
    settings = {
        "frequencies": "single",
        "position": tuple(stream.positions_m[0]) if known else None,
    }
    results = process(stream.data, **settings)
    found_m, true_m = (
        estimates_m(results, "sbas"),
        {entry["satellite"]: entry["C1C_m"] for entry in stream.preface["channel_biases"]},
    )
    assert len(found_m) >= 12
    assert (
        np.std([found_m[name] - true_m[name] for name in found_m])
        < 0.35
        < 0.5 * np.std(list(true_m.values()))
    )
    announced = results.of_kind("bias_applied")
    assert {event.details["satellite"] for event in announced} == found_m.keys()
    first = next(epoch for epoch in results.epochs if epoch.fix and epoch.fix.calibrated_satellites)
    assert first.time_ns == announced[0].time_ns + 30 * SECOND_NS
    errors_m = [
        local_errors_m(run.positions_m[-240:], stream.positions_m[0])
        for run in (results, process(stream.data, bias_filter=False, **settings))
    ]
    assert drms2_m(errors_m[0]) < drms2_m(errors_m[1])


def test_delays_added_per_channel_to_a_real_day_are_followed():
    def biases_m(delay_per_channel_m):
        records = decode(unpacked(real(ESBC[1]))) + decode(real(ESBC[0]).read_bytes())
        channels = next(record.channels for record in records if getattr(record, "channels", None))
        delays_m = np.array(
            [delay_per_channel_m * channels.get(satellite, 0) for satellite in range(448)]
        )
        for record in records:
            if isinstance(record, Observations):
                record.rows["code_m"] += delays_m[record.rows["satellite"]]
        results = replay(
            sorted(records, key=lambda record: record.time_ns), position=STATIONS["ESBC"][1]
        )
        return {
            entry["satellite"]: entry["bias_m"] - delay_per_channel_m * entry["channel"]
            for entry in results.engine.status.channel_biases()
            if "+" in entry["signal"] and entry["applied"]
        }

    plain_m, delayed_m = biases_m(0.0), biases_m(0.5)
    assert len(plain_m) > 18
    assert np.std([delayed_m[name] - plain_m[name] for name in plain_m]) < 0.1


def test_published_codes_carry_what_apply_names():
    data = simulated(duration_s=4 * 3600, interval_s=30.0).data
    epochs = {
        name: process(data, apply=(name,) if name else (), frequencies="single").epochs[-1]
        for name in ("", "calibration", "corrections")
    }
    raw, sky = epochs[""].observations, epochs[""].satellites
    changes_m = {
        name: (epoch.observations["code_m"] - raw["code_m"])[sky["first_row"]]
        for name, epoch in epochs.items()
    }
    assert np.isfinite(sky["bias_m"]).sum() >= 5
    np.testing.assert_allclose(changes_m["calibration"], -np.nan_to_num(sky["bias_m"]), atol=1e-6)
    np.testing.assert_allclose(
        changes_m["corrections"], np.nan_to_num(sky["sbas_correction_m"]), atol=1e-6
    )
