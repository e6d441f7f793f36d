"""Time-outs, degradation and refusals, on messages built for the purpose."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtproc.corrections.store import Corrections
from rtproc.formats import sbas_layout as layout
from rtproc.formats.sbas_layout import pack, pack_mask
from rtproc.frontend.augmentation import Augmentation
from rtproc.gnss.modes import BROADCAST_MODE
from rtproc.gnss.records import Ephemerides, SbasMessage
from rtproc.gnss.status import FULL_BOUND, HORIZONTAL_BOUND, STATUS_NAMES, UNBOUNDED, USED
from rtproc.gnss.time import SECOND_NS
from tests.support.details import process_in_detail
from tests.support.running import decode, replay, simulated

UDRE_M = math.sqrt(0.4678)


class Bench:
    """One real satellite's view, and a service that the test speaks for."""

    def __init__(self, accept_test=False):
        data = simulated(duration_s=5).data
        results, self.corrections = process_in_detail(data), Corrections(sbas_test=accept_test)
        self.epoch, self.tables = results.epochs[-1], results.engine.status.tables
        for record in decode(data, Ephemerides):
            self.corrections.broadcast.add(record.rows, record.time_ns)
        self.view = self.epoch.satellites[0]
        self.issue = self.corrections.broadcast.table[self.view.satellite, 0].iode
        self.augmentation = Augmentation(self.tables, self.corrections)

    def send(self, age_s, kind, body, prn=141):
        time_ns = self.epoch.time_ns - age_s * SECOND_NS
        return self.corrections.add(
            SbasMessage(time_ns, time_ns, prn, layout.message(kind, body, 0))
        )

    def fast(self, age_s, issue, value_m=1.5, indicator=4, kind=2, **choices):
        return self.send(
            age_s,
            kind,
            pack(layout.FAST, [issue, 2, value_m, *[0] * 12, indicator, *[14] * 12]),
            **choices,
        )

    def start(self, without=(), long_term_age_s=30, issue=None, **choices):
        halves = pack(
            layout.LONG_TERM,
            [0, 1, self.issue if issue is None else issue, 1.0, 0, 0, 0, *[0] * 6, 2, 0],
        )
        messages = (
            (max(50, long_term_age_s), 1, pack_mask([int(self.view.satellite)], 210) + "10"),
            (49, 7, pack(layout.FAST_DEGRADATION, [4, 2, 0, *[7] * 51])),
            (
                48,
                10,
                pack(
                    layout.DEGRADATION,
                    (0.12, 0.2, 0.002, 60, 0.3, 100, 0, 2.0, 0.2, 150, 0, 0, 0, 0.5),
                ),
            ),
            (long_term_age_s, 25, halves),
        )
        for age_s, kind, body in sorted(messages, key=lambda message: -message[0]):
            if kind not in without:
                self.send(age_s, kind, body, **choices)
        return self

    def running(self, age_s=2, **choices):
        self.fast(age_s + 6, 0, **choices)
        self.fast(age_s, 1, **choices)
        return self.result()

    def result(self):
        self.augmentation.apply(self.epoch.time_ns, BROADCAST_MODE)
        sky, sbas = self.epoch.satellites, self.tables[0].sbas
        for name in sbas.dtype.names:
            sky[f"sbas_{name}"] = sbas[name][: len(sky)]
        return self.view


def fast_degradation_m(age_s):
    return 0.00045 * (age_s + 4) ** 2 / 2


def test_the_correction_and_its_bound():
    view = Bench().start().running()
    assert view.sbas_correction_m == pytest.approx(1.5 - view.direction[0])
    assert (math.sqrt(view.sbas_variance_m2), view.sbas_integrity) == (
        pytest.approx(UDRE_M + fast_degradation_m(2)),
        FULL_BOUND,
    )


def test_age_a_missed_message_and_a_changing_correction_widen_the_bound():
    bench = Bench().start(long_term_age_s=230)
    bench.fast(14, 0, 1.0)
    bench.fast(2, 2, 1.5)
    rate_m_s = 0.5 / 12 + 0.00045 * 54 / 4 + 0.12 / 12
    assert math.sqrt(bench.result().sbas_variance_m2) == pytest.approx(
        UDRE_M + fast_degradation_m(2) + 2 * rate_m_s + 2 * 0.3
    )


def test_past_the_approach_time_out_only_the_horizontal_level_is_left():
    view = Bench().start().running(age_s=16)
    assert (math.sqrt(view.sbas_variance_m2), view.sbas_integrity) == (
        pytest.approx(UDRE_M + fast_degradation_m(16) + 2.0),
        HORIZONTAL_BOUND,
    )


@pytest.mark.parametrize(("age_s", "integrity"), [(5, FULL_BOUND), (6, HORIZONTAL_BOUND)])
def test_approach_ends_once_a_fourth_message_is_overdue(age_s, integrity):
    """At an epoch, the latest message that a receiver has passed on began two seconds before."""
    assert Bench().start().running(age_s=age_s).sbas_integrity == integrity


@pytest.mark.parametrize(("lost", "integrity"), [(3, FULL_BOUND), (4, HORIZONTAL_BOUND)])
def test_after_four_lost_messages_approach_waits_for_a_new_udre(lost, integrity):
    bench = Bench().start()
    bench.running(age_s=3 + lost)
    bench.send(2, 63, "")
    assert bench.result().sbas_integrity == integrity
    bench.fast(1, 2)
    assert bench.result().sbas_integrity == FULL_BOUND


@pytest.mark.parametrize("missing", [7, 10])
def test_without_degradation_data_it_corrects_but_does_not_bound(missing):
    view = Bench().start(without=[missing]).running()
    assert (view.sbas_status, view.sbas_integrity) == (USED, UNBOUNDED)


@pytest.mark.parametrize(
    ("start", "running", "reason"),
    [
        ({"without": [1]}, {}, "not in mask"),
        ({"without": [25]}, {}, "awaiting corrections"),
        ({}, {"indicator": 14}, "not monitored"),
        ({}, {"indicator": 15}, "do not use"),
        ({}, {"age_s": 20}, "timed out"),
        ({"long_term_age_s": 365}, {}, "timed out"),
        ({"issue": 255}, {}, "ephemeris mismatch"),
    ],
)
def test_every_refusal_has_its_reason(start, running, reason):
    view = Bench().start(**start).running(**running)
    assert STATUS_NAMES[view.sbas_status] == reason
    assert np.isnan(view.sbas_correction_m)


def test_type_6_renews_the_bound_and_raises_alarms():
    bench = Bench().start()
    bench.running(age_s=30)
    for issue, indicator, reason in (
        (0, 4, "timed out"),
        (1, 4, "used"),
        (3, 15, "do not use"),
        (1, 4, "awaiting corrections"),
    ):
        bench.send(1, 6, pack(layout.INTEGRITY, [issue, 0, 0, 0, indicator, *[14] * 50]))
        assert STATUS_NAMES[bench.result().sbas_status] == reason


def test_type_24_with_velocity_code_1():
    bench = Bench().start(without=[25])
    reference_s = (bench.epoch.time_ns // SECOND_NS - 20) % 86_400 // 16 * 16
    slow = pack(
        layout.LONG_TERM_WITH_RATES,
        [1, 1, bench.issue, 0, 2.0, 0, 0, 0, 2**-5, 0, 0, reference_s, 2],
    )
    bench.send(2, 24, pack(layout.MIXED, [-3.0, *[0] * 5, 4, *[14] * 5, 2, 0, 0, 0]) + slow)
    age_s = bench.epoch.time_ns // SECOND_NS % 86_400 - reference_s - bench.view.travel_time_s
    assert bench.result().sbas_correction_m == pytest.approx(
        -3.0 - bench.view.direction[1] * (2.0 + age_s / 32)
    )


@pytest.mark.parametrize(
    ("corners", "factor"),
    [
        ((50, 30, 60, 40, 1), 1.5),
        ((0, 0, 10, 10, 1), 10.0),
        ((50, 30, 60, 40, 0), 1.5),
        ((60, 40, 50, 30, 0), 10.0),
    ],
)
def test_type_27_scales_the_bound_by_region(corners, factor):
    bench = Bench().start()
    bench.send(40, 27, pack(layout.REGIONS, [0, 0, 0, 1, 0, 3, 10, *corners, *[0] * 20]))
    assert math.sqrt(bench.running().sbas_variance_m2) == pytest.approx(
        factor * UDRE_M + fast_degradation_m(2)
    )


def test_type_28_scales_the_bound_by_line_of_sight():
    bench, factor = (
        Bench().start(),
        np.array([[40, -3, 5, 7], [0, 30, -11, 13], [0, 0, 20, -17], [0, 0, 0, 10]]),
    )
    bench.send(
        40,
        28,
        pack(
            layout.COVARIANCE,
            [2, 1, 1, *factor.diagonal(), *factor[np.triu_indices(4, 1)], *[0] * 12],
        ),
    )
    scale = (np.linalg.norm(factor @ [*bench.view.direction, 1.0]) + 0.5) / 16
    assert math.sqrt(bench.running().sbas_variance_m2) == pytest.approx(
        scale * UDRE_M + fast_degradation_m(2)
    )


def test_the_geo_that_covers_is_chosen_and_none_is_mixed():
    bench = Bench().start(prn=125, without=[25]).start(prn=140, without=[1]).start(prn=158)
    for prn, value_m in ((125, 9.0), (140, 7.0), (158, 1.5)):
        bench.fast(2, 0, value_m, prn=prn)
    view = bench.result()
    assert (bench.augmentation.chosen.prn, view.sbas_correction_m) == (
        158,
        pytest.approx(1.5 - view.direction[0]),
    )


@pytest.mark.parametrize(("age_s", "usable"), [(100, False), (115, True)])
def test_type_0_bans_a_geo_for_a_minute(age_s, usable):
    bench = Bench()
    (event,) = bench.send(age_s, 0, "")
    assert event.details["cause"] == "sbas_test_mode"
    assert (bench.start().running().sbas_status == USED) == usable


def test_type_0_drops_the_data_unless_test_mode_is_asked_for():
    refusing, accepting = Bench().start(), Bench(accept_test=True).start()
    assert refusing.running(kind=0).sbas_status != USED
    accepting.running(kind=0)
    accepting.send(1, 0, "")
    assert accepting.result().sbas_correction_m == pytest.approx(1.5 - accepting.view.direction[0])


def edited_stream(edit, **settings):
    records = decode(simulated(duration_s=600, interval_s=5.0).data)
    return replay(
        [
            new
            for record in records
            if (new := edit(record) if isinstance(record, SbasMessage) else record)
        ],
        **settings,
    )


def test_fixes_from_a_service_in_test_are_labelled():
    def as_type_0(message):
        if message.data[1] >> 2 == 2:
            message.data = message.data[:1] + bytes([message.data[1] & 3]) + message.data[2:]
        return message

    assert {fix.mode for fix in edited_stream(as_type_0).fixes} == {"broadcast"}
    last = edited_stream(as_type_0, sbas_test=True).fixes[-1]
    assert (last.mode, last.sbas_test) == ("sbas", True)


def test_a_gps_only_service_keeps_the_fix_and_explains_glonass():
    def gps_only(message):
        if message.data[1] >> 2 == 1:
            message.data = layout.message(1, pack_mask(range(1, 28), 210) + "01", 0)
        return message

    helped = edited_stream(gps_only).epochs[-1]
    assert (helped.fix.mode, helped.fix.vpl_m > 0.0) == ("sbas", True)
    helpers = helped.satellites[helped.satellites["satellite"] > 64]
    assert {STATUS_NAMES[code] for code in helpers["status"]} - {"below mask"} == {"used"}
    epoch = edited_stream(gps_only, corrections="sbas").epochs[-1]
    glonass = epoch.satellites[epoch.satellites["satellite"] > 64]
    assert epoch.fix.mode == "sbas"
    assert {STATUS_NAMES[code] for code in glonass["status"]} - {"below mask"} == {"not in mask"}
    assert np.isnan(glonass["sbas_correction_m"]).all()


@pytest.mark.parametrize(
    ("dropped", "frequencies", "ionosphere", "levels"),
    [
        (63, "auto", "grid", True),
        (10, "auto", "grid", False),
        (26, "auto", "measured", True),
        (26, "single", "klobuchar", False),
    ],
)
def test_a_missing_type_costs_the_levels_or_the_grid_but_not_the_fix(
    dropped, frequencies, ionosphere, levels
):
    fix = edited_stream(
        lambda message: message.data[1] >> 2 != dropped and message, frequencies=frequencies
    ).fixes[-1]
    assert (fix.mode, fix.ionosphere, fix.hpl_m > 0, fix.vpl_m > 0) == (
        "sbas",
        ionosphere,
        levels,
        levels,
    )


def test_when_the_service_stops_the_fall_back_is_announced():
    end_ns = decode(simulated(duration_s=600, interval_s=5.0).data, SbasMessage)[400].sent_ns
    results = edited_stream(lambda message: message.sent_ns < end_ns and message)
    assert [event.details["mode"] for event in results.of_kind("mode")][-2:] == [
        "sbas",
        "broadcast",
    ]
    assert (
        results.of_kind("mode")[-1].time_ns - end_ns <= (19 + 5) * SECOND_NS
    )  # The time-out, and an epoch.
    assert len(results.fixes) == len(results.epochs) - 1


@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, 5, 6, 7, 9, 10, 17, 18, 24, 25, 26, 27, 28]),
            st.integers(0, 2**212 - 1),
        ),
        max_size=12,
    )
)
def test_any_message_gives_a_finite_correction_or_a_reason(messages):
    bench = Bench().start()
    bench.running()
    for kind, body in messages:
        bench.send(1, kind, f"{body:0212b}")
    bench.result()
    for view in bench.epoch.satellites:
        assert np.isfinite(view.sbas_correction_m + view.sbas_variance_m2) == (
            view.sbas_status == USED
        )
