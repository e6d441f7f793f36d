"""Survey-in, within the engine."""

from tests.support.running import process, simulated


def test_u1_u2_a_survey_that_cannot_finish_says_so_and_publishes_no_position():
    data = simulated(sbas=False, duration_s=5 * 3600, interval_s=60).data
    results = process(data, survey_in=0.5, survey_accuracy=0.01)
    assert len(results.warnings("survey_overdue")) == 1
    assert "of the 0.01 m asked for" in results.of_kind("survey_progress")[-1].message
    assert results.epochs[-1].station.antenna_position_m is None
    assert process(data, survey_in=0.5).epochs[-1].station.antenna_position_m
