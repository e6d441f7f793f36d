"""Publication corrects a copy. The measurements stay as they came."""

import numpy as np

from rtproc import Engine, Settings
from rtproc.engine.settings import CHOICES
from rtproc.gnss.records import Observations
from tests.support.running import Results, decode, same_tables, simulated


def test_repairs_smoothing_and_corrections_edit_no_measurement():
    data = simulated(duration_s=1800, interval_s=5, slips_per_hour=60).data
    engine, results = Engine(Settings(apply=CHOICES["apply"])), Results()
    for record in decode(data):
        if not isinstance(record, Observations):
            engine.take(record)
            continue
        given = record.rows.copy()
        results.add(engine.take([record]))
        assert same_tables(record.rows, given)
        tables = engine.status.tables[0]
        held = tables.observations[: tables.observation_count]
        given = given[np.lexsort((given["signal"], given["satellite"]))]
        is_glonass = given["satellite"] // 64 == 1
        assert (held["channel"] == given["channel"])[is_glonass].all()
        # Tabulation fills these in.
        given["frequency_hz"], given["channel"] = held["frequency_hz"], held["channel"]
        assert same_tables(held, given)

    last = results.epochs[-1]
    assert last.fix.mode == "sbas"
    assert (np.abs(last.observations["phase_cycles"] - held["phase_cycles"]) > 0.4).any()
    assert (last.observations["code_m"] != held["code_m"]).mean() > 0.9
