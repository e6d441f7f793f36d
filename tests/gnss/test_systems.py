"""Values that differ by system are there for every system, whatever the order of the systems."""

import ast

import numpy as np
import pytest

from rtproc.corrections.code_biases import CLOCK_SIGNALS
from rtproc.estimators.code_position import codes
from rtproc.formats import nmea_writer
from rtproc.formats.rtcm.ephemeris import MESSAGE_OF_SYSTEM
from rtproc.gnss import ephemeris, satellites, signals
from rtproc.gnss.receiver_clocks import CLOCK_COUNT, receiver_clock
from rtproc.gnss.satellites import HAS_ORBITS, PER_SYSTEM, POSITIONING_SYSTEMS, SYSTEM_COUNT
from rtproc.orbits import broadcast, dynamics, series
from tests.support.data import ROOT

NEEDED_FOR_POSITIONS = {
    "validity before": ephemeris.VALID_BEFORE_NS,
    "validity after": ephemeris.VALID_AFTER_NS,
    "range error": broadcast._RANGE_ERROR_M,
    "reach of an ephemeris": series._REACH_S,
    "force sigma": dynamics.FORCE_SIGMAS[:, 0],
    "primary band": codes.PRIMARY_BANDS[:, 0],
    "secondary band": codes._SECONDARY_BANDS[:, 0],
    "second signal of precise clocks": CLOCK_SIGNALS[:, 1],
    "NMEA system ID": nmea_writer._SYSTEM_IDS,
}


@pytest.mark.parametrize("name", NEEDED_FOR_POSITIONS)
def test_every_system_has_a_place_and_those_that_give_positions_have_a_value(name):
    values = np.asarray(NEEDED_FOR_POSITIONS[name])
    assert len(values) == SYSTEM_COUNT
    assert (values[list(POSITIONING_SYSTEMS)] > 0).all()


def test_every_signal_of_every_system_has_a_carrier():
    assert len(signals.SIGNAL_NAMES) == len(satellites.SYSTEM_NAMES) == SYSTEM_COUNT
    for system, names in enumerate(signals.SIGNAL_NAMES):
        assert all(signals.carrier_frequency_hz(system, at, 0) > 1e9 for at in range(len(names)))


def test_each_system_that_gives_positions_has_a_clock_of_its_own_and_an_rtcm_ephemeris():
    clocks = [receiver_clock(system * PER_SYSTEM + 30, False) for system in range(SYSTEM_COUNT)]
    assert [0 <= clock < CLOCK_COUNT for clock in clocks] == list(HAS_ORBITS)
    assert len(set(clocks) - {-1}) == len(POSITIONING_SYSTEMS)
    assert MESSAGE_OF_SYSTEM.keys() >= set(POSITIONING_SYSTEMS)


def test_no_rule_follows_from_the_order_of_systems_or_modes():
    names = {"GPS", "GLONASS", "GALILEO", "BEIDOU", "QZSS", "SBAS", "NAVIC"}
    names |= {"BROADCAST_MODE", "SBAS_MODE", "SSR_MODE", "PRECISE_MODE"}
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for path in ROOT.glob("rtproc/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Compare)
        for left, operator, right in zip(
            [node.left, *node.comparators], node.ops, node.comparators, strict=False
        )
        if isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
        and {ast.unparse(left), ast.unparse(right)} & names
    ]
    assert found == []
